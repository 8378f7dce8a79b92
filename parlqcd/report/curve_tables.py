"""A study as text for the terminal, and as CSV."""

import csv
import io
import textwrap
from collections.abc import Iterator, Sequence
from math import isfinite
from typing import Any

from parlqcd.analysis.curves import Curve, Point, Study, position_of
from parlqcd.analysis.summary import LABELS

MAXWELL_LABELS = {
    "mu_baryon": "mu_B/T at coexistence",
    "lower_baryon_number": "B of the dilute phase",
    "upper_baryon_number": "B of the dense phase",
    "lower_density": "n_B/T^3 of the dilute phase",
    "upper_density": "n_B/T^3 of the dense phase",
}
#: Left to the CSV and the JSON, so that a table fits a terminal.
_MINOR = ("z_ratio", "exp_minus_dh")


def as_text(study: Study) -> str:
    """A table for each curve, its Maxwell construction, and all warnings."""
    paragraphs = [study.title]
    for curve in study.curves:
        paragraphs.append(f"{curve.label}\n{_aligned(point_rows(study, curve))}".lstrip("\n"))
        if curve.maxwell:
            paragraphs.append(_aligned(maxwell_rows(curve)))
    lines = [textwrap.fill(f"warning: {text}", 100, subsequent_indent=" " * 9) for text in warnings_of(study)]
    return "\n\n".join(filter(None, [*paragraphs, "\n".join(lines)]))


def point_rows(study: Study, curve: Curve) -> list[list[str]]:
    """A row of headings, one for each point, and one for each μ_B/T in a gap between them."""
    names = [name for name in study.result_names if name not in _MINOR]
    rows = [["B", "(B+1/2)/VT^3", *(LABELS.get(name, name) for name in names), "runs", "steps"]]
    runs = {point.baryon_number for point in curve.points}
    for point in curve.points:
        if (below := (point.baryon_number or 0) - 1) in curve.slopes and below not in runs:
            cells = [str(curve.slopes[below].mu) if name == "mu_baryon" else "-" for name in names]
            place = position_of("mu_baryon", below) * curve.density_unit
            rows.append([str(below), f"{place:.4g}", *cells, "0", "0"])
        density, summary = curve.densities(point).get("mu_density", 0), point.summary
        results = [str(summary.results.get(name, "-")) for name in names]
        counts = [str(len(point.replicas)), str(summary.steps)]
        rows.append([str(point.baryon_number), f"{density:.4g}", *results, *counts])
    return [row[2:] for row in rows] if curve.points[0].baryon_number is None else rows


def maxwell_rows(curve: Curve) -> list[list[str]]:
    """A row of headings, and one for each result of the construction."""
    return [["Maxwell construction", "value(error)", "interpolation error"]] + [
        [MAXWELL_LABELS[name], str(result), f"{shift:.2g}"]
        for name, (result, shift) in curve.coexistence().items()
    ]


def point_name(curve: Curve, point: Point) -> str:
    """What tells a point from all others."""
    baryons = "" if point.baryon_number is None else f"B = {point.baryon_number}"
    return ", ".join(filter(None, [curve.label, baryons]))


def warnings_of(study: Study) -> Iterator[str]:
    """Every warning, with the curve or point that it is about."""
    yield from study.warnings
    for curve in study.curves:
        places = [(point_name(curve, point), point.summary.warnings) for point in curve.points]
        for place, texts in [(curve.label, curve.warnings), *places]:
            yield from (f"{place}: {text}" if place else text for text in texts)


def as_csv(study: Study) -> str:
    """A row for each point, with every number in full. What is withheld or unknown is an empty cell."""
    rows = [_record(study, curve, point) for curve in study.curves for point in curve.points]
    physics = [name for curve in study.curves for name in curve.physics]
    names = [*physics, *(name for row in rows for name in row)]
    columns = sorted(dict.fromkeys(names), key=lambda name: name in ("runs", "warnings"))
    file = io.StringIO()
    writer = csv.writer(file)
    short = [column.rpartition(".")[2] for column in columns]
    if "determinant.flavours" in columns:  # It had the short heading first, and keeps it.
        short[columns.index("action.flavours")] = "action.flavours"
    writer.writerow(key if short.count(key) == 1 else full for key, full in zip(short, columns, strict=True))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    return file.getvalue()


def _record(study: Study, curve: Curve, point: Point) -> dict[str, Any]:
    summary = point.summary
    record = {**curve.physics, "baryon_number": point.baryon_number, **curve.densities(point)}
    record["lattice.size"] = "x".join(map(str, record["lattice.size"]))
    for name in study.result_names:
        result = summary.results.get(name)
        numbers = (result.value, result.error, result.tau_int) if result else (None,) * 3
        record |= dict(zip((name, f"{name}_error", f"{name}_tau_int"), numbers, strict=True))
    record |= {f"acceptance_{name}": share for name, share in summary.acceptance.items()}
    record |= {"replicas": len(point.replicas), "steps": summary.steps}
    record["seconds_per_step"] = summary.seconds_per_step
    for name, (result, shift) in curve.coexistence().items():
        parts = {"": result.value, "_error": result.error, "_interpolation_error": shift}
        record |= {f"maxwell_{name}{suffix}": number for suffix, number in parts.items()}
    if point.baryon_number is not None:
        record |= _slope_columns(curve, point.baryon_number)
    record["runs"] = "; ".join(replica.name for replica in point.replicas)
    return record | {"warnings": " | ".join([*curve.warnings, *summary.warnings])}


def _slope_columns(curve: Curve, baryons: int) -> dict[str, Any]:
    """Whether μ_B/T is sound, and what the point's own chain gives for μ_B/T and μ_{B−1}/T."""
    record: dict[str, Any] = {"mu_baryon_sound": baryons in curve.slopes and curve.slopes[baryons].sound}
    sides = (side for slope in curve.slopes.values() for side in slope.sides)
    own = {side.baryon_number: side.mu for side in sides if side.chain == baryons}
    for name, mu in (("mu_up", own.get(baryons)), ("mu_down", own.get(baryons - 1))):
        record |= {name: mu and mu.value, f"{name}_error": mu and mu.error}
    return record


def _cell(value: Any) -> Any:
    """A spreadsheet would run a text that starts like a formula, unless an apostrophe precedes it."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(tuple("=+-@")) else value
    return None if isinstance(value, float) and not isfinite(value) else value


def _aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
