"""Results as CSV, with every number in full. What is withheld or unknown is an empty cell.

The last columns state the version, since readers stumble over a line of comment.
"""

import csv
import io
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, repeat
from math import isfinite
from typing import Any

import numpy as np

from parlqcd.analysis.curves import Curve, Point, Study, physical
from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.labels import kept_apart
from parlqcd.version import provenance, signature

_ENDINGS, _PARTS = ("", "_error", "_tau_int"), ("_re", "_im")
#: One of our columns by its name, or that of a user's observable by its name and its ending.
Column = str | tuple[str, str]


def study_csv(study: Study) -> bytes:
    """A row for each point."""
    points = [(curve, point) for curve in study.curves for point in curve.points]
    withheld = (name for _, point in points for name in point.summary.withheld)
    results = list(dict.fromkeys([*study.result_names, *study.derived_names, *withheld]))
    rows = [_record(results, study.own_names, *pair) | _further(study, *pair) for pair in points]
    physics = [name for curve in study.curves for name in curve.physics]
    names: list[Column] = [*physics, *(name for row in rows for name in row)]
    columns = sorted(dict.fromkeys(names), key=lambda name: name in ("runs", "warnings"))
    ours = _shortened([column for column in columns if isinstance(column, str)])
    own = kept_apart(study.own_names, [*ours.values(), *provenance()], _ENDINGS)
    headings = [ours[column] if isinstance(column, str) else own[column[0]] + column[1] for column in columns]
    return _written(headings, ([row.get(column) for column in columns] for row in rows), provenance())


def _shortened(columns: Sequence[str]) -> dict[str, str]:
    """Headings without the section of a key, unless they would then be the same."""
    short = {column: column.rpartition(".")[2] for column in columns}
    if "determinant.flavours" in short:  # It had the short heading first, and keeps it.
        short["action.flavours"] = "action.flavours"
    counts = Counter(short.values())
    return {column: heading if counts[heading] == 1 else column for column, heading in short.items()}


def records_csv(records: Sequence[Mapping[str, Any]]) -> bytes:
    """A row for each record. A result with an error takes two columns."""
    rows = [
        dict(cell for name, entry in record.items() for cell in _cells(name, entry)) for record in records
    ]
    columns = list(dict.fromkeys(name for row in rows for name in row))
    return _written(columns, ([row.get(column) for column in columns] for row in rows), provenance())


def steps_csv(runs: Mapping[str, Mapping[str, np.ndarray]]) -> bytes:
    """A row for each step of the named runs. A complex column becomes two, ending in _re and _im."""
    kinds = {(name, np.iscomplexobj(values)) for run in runs.values() for name, values in run.items()}
    # None of our real columns has one of these names, so only a user's can move.
    taken = [*(name + part for name, is_complex in kinds if is_complex for part in _PARTS), signature()]
    real = kept_apart((name for name, is_complex in kinds if not is_complex), taken)
    tables = [
        ({"run": [name] * len(columns["step"])} if len(runs) > 1 else {}) | dict(_real_columns(columns, real))
        for name, columns in runs.items()
    ]
    headings = list(dict.fromkeys(name for columns in tables for name in columns))
    parts = (zip(*(part.get(name, repeat(None)) for name in headings), strict=False) for part in tables)
    # The version is a heading over ones, because readers take every cell of this table for a number.
    return _written(headings, chain.from_iterable(parts), {signature(): 1})


def _real_columns(
    columns: Mapping[str, np.ndarray], headings: Mapping[str, str]
) -> Iterator[tuple[str, list[Any]]]:
    for name, values in columns.items():
        if np.iscomplexobj(values):
            for ending, part in zip(_PARTS, (values.real, values.imag), strict=True):
                yield name + ending, part.tolist()
        else:
            yield headings[name], values.tolist()


def _cells(name: str, entry: Any) -> list[tuple[str, Any]]:
    return (
        [(name, entry.value), (f"{name}_error", entry.error)]
        if isinstance(entry, Estimate)
        else [(name, entry)]
    )


def _written(headings: Sequence[str], rows: Iterable[Iterable[Any]], maker: Mapping[str, Any]) -> bytes:
    writer = csv.writer(file := io.StringIO())
    writer.writerow(map(_cell, [*headings, *maker]))
    writer.writerows(map(_cell, [*row, *maker.values()]) for row in rows)
    return file.getvalue().encode(errors="backslashreplace")  # A folder's name need not be valid Unicode.


def _record(names: Sequence[str], own: set[str], curve: Curve, point: Point) -> dict[Column, Any]:
    summary = point.summary
    record: dict[Any, Any] = {**curve.physics, "baryon_number": point.baryon_number, **curve.densities(point)}
    record["lattice.size"] = "x".join(map(str, record["lattice.size"]))
    if window := curve.window:
        record["projection.window"] = f"{window[0]}..{window[-1]}"
    estimates = curve.estimates(point)
    for name in names:
        result = estimates.get(name)
        numbers = (result.value, result.error, result.tau_int) if result else (None,) * 3
        for ending, number in zip(_ENDINGS, numbers, strict=True):
            record[(name, ending) if name in own else name + ending] = number
    record |= {f"acceptance_{name}": share for name, share in summary.acceptance.items()}
    record |= {"replicas": len(point.replicas), "steps": summary.steps}
    record["seconds_per_step"] = summary.seconds_per_step
    for name, (result, shift) in curve.coexistence().items():
        parts = {"": result.value, "_error": result.error, "_interpolation_error": shift}
        record |= {f"maxwell_{name}{suffix}": number for suffix, number in parts.items()}
    for name, result in curve.peak._asdict().items() if curve.peak else ():
        record |= dict(_cells(f"peak_{name}", result))
    if point.baryon_number is not None:
        record |= _slope_columns(curve, point.baryon_number)
    record["runs"] = "; ".join(replica.name for replica in point.replicas)
    return record | {"warnings": " | ".join([*curve.warnings, *summary.warnings])}


def _further(study: Study, curve: Curve, point: Point) -> dict[Column, Any]:
    """The energy of the point's baryons, and all that is known in physical units."""
    found = physical.setting(curve) | physical.of_point(curve, point)
    found |= {f"maxwell_{name}": result for name, result in physical.of_coexistence(curve).items()}
    for energy in study.energies:
        if energy.baryon_number == point.baryon_number and any(one is curve for one in energy.curves):
            found |= {"energy": energy.line.slope} | energy.in_units
    found = {name: result for name, result in found.items() if name not in point.summary.scales.results}
    return dict(cell for name, result in found.items() for cell in _cells(name, result))


def _slope_columns(curve: Curve, baryons: int) -> dict[str, Any]:
    """Whether μ_B/T is sound, and what the point's own chain gives for μ_B/T and μ_{B−1}/T."""
    record: dict[str, Any] = {"mu_baryon_sound": baryons in curve.slopes and curve.slopes[baryons].sound}
    sides = (side for b in (baryons - 1, baryons) if b in curve.slopes for side in curve.slopes[b].sides)
    own = {side.baryon_number: side.mu for side in sides if side.chain == baryons}
    for name, mu in (("mu_up", own.get(baryons)), ("mu_down", own.get(baryons - 1))):
        record |= {name: mu and mu.value, f"{name}_error": mu and mu.error}
    return record


def _cell(value: Any) -> Any:
    """A spreadsheet would run a text that starts like a formula, unless an apostrophe precedes it."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(tuple("=+-@")) else value
    return None if isinstance(value, float) and not isfinite(value) else value
