"""A study as tables for the terminal and the web page, and its warnings."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from math import inf, isnan

from parlqcd.analysis.curves import Curve, Point, Study, listed, position_of
from parlqcd.analysis.labels import flagged, kept_apart, label, own_label
from parlqcd.report.tables.scales import energy_rows, physical_tables, point_tables
from parlqcd.report.tables.text import Rows, aligned, narrowed
from parlqcd.version import signature

MAXWELL_LABELS = {
    "mu_baryon": "mu_B/T at coexistence",
    "lower_baryon_number": "B of the dilute phase",
    "upper_baryon_number": "B of the dense phase",
    "lower_density": "n_B/T^3 of the dilute phase",
    "upper_density": "n_B/T^3 of the dense phase",
    "barrier": "barrier of F/T",
    "interface_tension": "interface tension/T^3",
}
_STATE_LABELS = {
    "pressure": "(p-p(0))/T^4",
    "density": "n_B/T^3",
    "chi2": "chi_2",
    "chi3": "chi_3",
    "chi4": "chi_4",
}
#: Left to the CSV and the JSON, like the Binder cumulants. μ_{B−1} stands in the row of B − 1.
_MINOR = ("z_ratio", "mu_down", "exp_minus_dh")
_FIRST, _LAST = ("B", "(B+1/2)/VT^3"), ("runs", "steps")


def as_text(study: Study) -> str:
    """The tables of each curve, what is withheld, and all warnings."""
    paragraphs = [study.title]
    for curve in study.curves:
        first, *others = map(aligned, curve_tables(study, curve))
        paragraphs += [f"{curve.label}\n{first}".lstrip("\n"), *others, "\n".join(findings(curve))]
    paragraphs += [aligned(energy_rows(study.energies))] if study.energies else []
    notes = flagged("withheld", withheld_of(study)), flagged("warning", warnings_of(study))
    return "\n\n".join(filter(None, [*paragraphs, *notes, signature()]))


def curve_tables(study: Study, curve: Curve) -> list[Rows]:
    """The points, in as many tables as a line needs, the Maxwell construction and the equation of state."""
    rows = _point_rows(study, curve)
    tables = (
        narrowed([row[2:] for row in rows], 0) if curve.points[0].baryon_number is None else narrowed(rows, 1)
    )
    tables += [maxwell_rows(curve)] if curve.maxwell else []
    if state := curve.equation_of_state:
        cells = ([str(row.get(name, "-")) for name in _STATE_LABELS] for row in state.rows)
        rows = [[f"{mu:g}", *row] for mu, row in zip(state.mus, cells, strict=True)]
        tables.append([["mu_B/T", *_STATE_LABELS.values()], *rows])
        zeros = [[str(zero.real), str(zero.imaginary)] for zero in state.zeros]
        tables += [[["Lee-Yang zeros: Re mu_B/T", "Im mu_B/T"], *zeros]] if zeros else []
    tables += physical_tables(curve)
    return tables + (list(point_tables(curve.points[0])) if len(curve.points) == 1 else [])


def findings(curve: Curve) -> Iterator[str]:
    """What the curve says about a transition."""
    if curve.travels and (rate := curve.travels.round_trips_an_hour) is not None:
        yield f"Round trips through the window: {curve.travels.round_trips:g}, which is {rate:.0f} an hour."
    if (state := curve.equation_of_state) and any(len(row) < len(_STATE_LABELS) for row in state.rows):
        yield f"The equation of state is withheld where B > {len(state.slopes)} would matter."
    if fall := curve.fall:
        where = f"{fall.sigmas:.1f} errors from B = {fall.start - 0.5:g} to {fall.end - 0.5:g}"
        chance = f"by at most {where}, which can be chance" if fall.sigmas > 0 else ""
        if fall.significant:
            yield f"S shape: mu_B/T falls by {where}."
        elif chance or curve.peak:
            yield f"No S shape: mu_B/T {f'falls {chance}' if chance else 'never falls'}."
            if gaps := curve.gaps(-inf, inf):
                yield f"One could hide at B = {listed(gaps)}, where there is no sound mu_B/T."
    if peak := curve.peak:
        mu = "is not known" if isnan(peak.mu_baryon.value) else f"= {peak.mu_baryon}"
        yield f"The {label(curve.peaked)} peaks at B = {peak.baryon_number}, where mu_B/T {mu}."
    # A run that is too short, or drifts, has sound slopes, but their errors may be too small.
    warned = [point.baryon_number or 0 for point in curve.points if point.doubtful and not point.flaw]
    if warned and (peak or (fall and fall.significant)):
        yield f"This may be less certain than stated, since there are warnings at B = {listed(warned)}."


def headings_of(study: Study) -> dict[str, str]:
    """What each result is called, and no two alike."""
    own = {name: own_label(name) for name in study.own_names}
    apart = kept_apart(own.values(), (*_FIRST, *_LAST))
    names = *study.result_names, *study.derived_names
    return {name: apart[own[name]] if name in own else label(name) for name in names}


def _point_rows(study: Study, curve: Curve) -> Rows:
    """A row of headings, one for each point, and one for each μ_B/T below a point that has no run."""
    headings = headings_of(study)
    names = [name for name in headings if name not in _MINOR and not name.endswith("_binder")]
    rows = [[*_FIRST, *(headings[name] for name in names), *_LAST]]
    runs = {point.baryon_number for point in curve.points}
    for point in curve.points:
        if (below := (point.baryon_number or 0) - 1) in curve.slopes and below not in runs:
            known = {"mu_baryon": curve.slopes[below].mu, "free_energy": curve.free_energy.get(below, "-")}
            cells = [str(known.get(name, "-")) for name in names]
            place = position_of("mu_baryon", below) * curve.density_unit
            rows.append([str(below), f"{place:.4g}", *cells, "0", "0"])
        density, found = curve.densities(point).get("mu_density", 0), curve.estimates(point)
        counts = [str(len(point.replicas)), str(point.summary.steps)]
        rows.append(
            [str(point.baryon_number), f"{density:.4g}", *(str(found.get(n, "-")) for n in names), *counts]
        )
    return rows


def maxwell_rows(curve: Curve) -> Rows:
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
    """Every kind of warning once, with the curves and points that it is about."""
    yield from study.warnings
    for curve in study.curves:
        yield from (f"{curve.label}: {text}" if curve.label else text for text in curve.warnings)
    yield from _grouped(study, lambda point: point.summary.warnings)


def withheld_of(study: Study) -> Iterator[str]:
    """Why the tables have gaps."""
    return _grouped(study, lambda point: point.summary.reasons())


def _grouped(study: Study, texts_of: Callable[[Point], list[str]]) -> Iterator[str]:
    """Texts that differ only in their figures, or in the replica that they name, are said once.

    The digits in the name of a user's observable are no figures.
    """
    groups: dict[tuple[bool | str, ...], list[tuple[Curve, Point, str]]] = defaultdict(list)
    for curve in study.curves:
        for point in curve.points:
            runs, names = {replica.name for replica in point.replicas}, sorted(point.own_names)
            for text in texts_of(point):
                named = (colon for colon in re.finditer(": ", text) if text[: colon.start()] in runs)
                start = next((colon.end() for colon in named), 0)
                kind = re.sub(r"\([^)]*\)|[-+.\d]", "", text[start:])
                own = [name for name in names if name in text and re.search(_word(name), text[start:])]
                groups[bool(start), kind, *own].append((curve, point, text))
    for members in groups.values():
        numbers: dict[str, dict[str, None]] = defaultdict(dict)
        for curve, point, _ in members:
            numbers[curve.label] |= {} if point.baryon_number is None else {str(point.baryon_number): None}
        places = "; ".join(
            ", ".join(filter(None, [name, f"B = {', '.join(baryons)}" * bool(baryons)]))
            for name, baryons in numbers.items()
        )
        curve, point, text = members[0]
        if len({text for *_, text in members}) > 1:
            text += (
                f" (The numbers are for {point_name(curve, point) or 'one run'}. Each has its own in --json.)"
            )
        yield f"{places}: {text}" if places else text


def _word(name: str) -> str:
    return rf"(?<![\w.(]){re.escape(name)}(?![\w.(])"
