"""The panels of a study's curves: μ_B/T large, and every other result beside it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from math import exp
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from parlqcd.analysis.curves import Curve, Mark, Study, Trust, marks_of, physical, position_of
from parlqcd.analysis.curves.equation_of_state import RESULTS
from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.labels import kept_apart
from parlqcd.report.figures.drawing import GREY, MARKERS, Panel, in_units, per, unit_of
from parlqcd.report.figures.phase_diagram import draw_boundary
from parlqcd.report.figures.quantities import (
    Quantity,
    family_of,
    key_value,
    legend_of,
    scaled,
    title_of,
    varied_key,
)
from parlqcd.report.figures.scales import draw_energies, scale_panels
from parlqcd.report.figures.sheet import MOST_PANELS, Sheet
from parlqcd.report.figures.symbols import typeset
from parlqcd.report.figures.window import window_panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: These are drawn only if they are asked for, like the Binder cumulants.
_MINOR = ("z_ratio", "mu_down", "exp_minus_dh", "rectangle")
_LOGARITHMIC = ("z_ratio", "z")
_DOUBTS = {Trust.DOUBTFUL: "has a warning", Trust.UNSOUND: "error not reliable"}


class _Line(NamedTuple):
    label: str
    marks: list[Mark]


def study_sheet(study: Study, axis: str = "density") -> Sheet:
    """Results against the `axis` "density" or "B", or against a key of the action if each curve has one B."""
    names, x = (
        [*study.result_names, *study.derived_names] or ["plaquette"],
        Quantity(study, axis, is_place=True),
    )
    panels: dict[str, Panel] = {"energies": partial(draw_energies, study.energies)} if study.energies else {}
    if len(study.curves) == len(study.curves[0].points) == 1:
        panels |= scale_panels(study.curves[0].points[0].summary.scales)
    own = kept_apart(study.own_names, (".", "boundary", "boundary_density", *panels))
    panels |= {own.get(name, name): partial(_draw_result, x, Quantity(study, name)) for name in names}
    if sum(bool(curve.maxwell or curve.peak) for curve in study.curves) > 1:
        panels["boundary"] = partial(draw_boundary, Quantity(study, "mu_baryon"))
        panels["boundary_density"] = partial(draw_boundary, x)
    first, *others = [name for name in panels if name not in _MINOR and not name.endswith("_binder")]
    further = _further_panels(x)
    others += [name for name in RESULTS[:3] if name in further and name not in panels]
    title = title_of(study)
    if len(others) >= MOST_PANELS:
        title += f", the first {MOST_PANELS} of {len(others) + 1} panels"
        del others[MOST_PANELS - 1 :]
    others += ["."] * (-len(others) % 3)
    layout = [[first] * 3, *(others[i : i + 3] for i in range(0, len(others), 3))]
    return Sheet(further | panels, layout, title, {"height_ratios": [1.6] + [1] * (len(layout) - 1)})


def window_sheet(curve: Curve) -> Sheet | None:
    """How the chains of a window have moved, and their Maxwell construction."""
    if not (panels := window_panels(curve)):
        return None
    study = Study("", [curve])
    panels["mu_baryon"] = partial(
        _draw_result, Quantity(study, "B", is_place=True), Quantity(study, "mu_baryon")
    )
    layout = [["baryon_history", "shares"], ["plaquette_history", "histograms"], ["mu_baryon"] * 2]
    return Sheet(panels, layout, grid={"width_ratios": [1.5, 1], "height_ratios": [1, 1, 1.4]})


def _further_panels(x: Quantity) -> dict[str, Panel]:
    """Those that are drawn only if they are asked for."""
    study = x.study
    panels = window_panels(study.curves[0]) if len(study.curves) == 1 else {}
    if any(curve.free_energy for curve in study.curves):
        panels["z"] = partial(_draw_result, x, Quantity(study, "z"))
    if any(curve.equation_of_state for curve in study.curves):
        panels |= {name: partial(_draw_state, Quantity(study, name)) for name in RESULTS}
    return panels


def _draw_state(y: Quantity, axes: "Axes") -> None:
    x, lines = Quantity(y.study, "mu", is_place=True), []
    for curve in y.study.curves:
        rows = zip(state.mus, state.rows, strict=True) if (state := curve.equation_of_state) else ()
        marks = (Mark(mu, row.get(y.name), Trust.CLEAR) for mu, row in rows)
        lines.append(_Line(legend_of(curve.label, curve), scaled(marks, curve, x, y)))
    _draw_lines(axes, lines, x, y)


def _draw_result(x: Quantity, y: Quantity, axes: "Axes") -> None:
    if not any(len(curve.points) > 1 for curve in x.study.curves):
        x = Quantity(x.study, varied_key(x.study), is_place=True)
        _draw_lines(axes, list(_against_key(x, y)), x, y)
        return
    colours = _draw_lines(axes, list(_against_baryons(x, y)), x, y)
    for curve, colour in zip(x.study.curves, colours, strict=True) if y.name == "mu_baryon" else ():
        _draw_coexistence(axes, curve, x.factor(curve), y.factor(curve), colour)
    if x.name == "B":
        axes.locator_params(axis="x", integer=True)


def _marks(curve: Curve, y: Quantity) -> list[Mark]:
    if y.name != "z" or y.name in y.study.own_names:
        return marks_of(curve, y.name)
    free = ((place, found, trust) for place, found, trust in marks_of(curve, "free_energy") if found)
    return [
        Mark(place, Estimate(1.0, f.error).times(exp(min(-f.value, 700))), trust) for place, f, trust in free
    ]


def _against_baryons(x: Quantity, y: Quantity) -> Iterator[_Line]:
    # The axis shows the range of a window, so the legend need not.
    curves = x.study.curves
    distinct = len({family_of(curve) for curve in curves}) == len(curves)
    for curve in curves:
        marks = _marks(curve, y) if curve.points[0].baryon_number is not None else []
        yield _Line(
            legend_of(family_of(curve) if distinct else curve.label, curve), scaled(marks, curve, x, y)
        )


def _against_key(x: Quantity, y: Quantity) -> Iterator[_Line]:
    families: dict[str, list[Mark]] = defaultdict(list)
    for curve in x.study.curves:
        (point,) = curve.points
        words = [
            family_of(curve, x.name),
            "" if point.baryon_number is None else f"B = {point.baryon_number}",
        ]
        value, place = key_value(curve, x.name), position_of(y.name, point.baryon_number or 0)
        marks = [mark._replace(position=value) for mark in _marks(curve, y) if mark.position == place]
        families[", ".join(filter(None, words))] += scaled(marks, curve, x, y)
    for label, marks in families.items():
        yield _Line(label, sorted(marks, key=lambda mark: mark.position))


def _draw_lines(axes: "Axes", lines: Sequence[_Line], x: Quantity, y: Quantity) -> list[Any]:
    """With the next colours of the axes, which it returns."""
    shown = [mark for line in lines for mark in line.marks if mark.result]
    unit = unit_of([(mark.result.value, mark.result.error) for mark in shown if mark.result])
    colours = [
        _draw_line(axes, line, unit, MARKERS[number % len(MARKERS)]) for number, line in enumerate(lines)
    ]
    for trust in (trust for trust in _DOUBTS if any(mark.trust is trust for mark in shown)):
        axes.plot([], [], label=_DOUBTS[trust], **_style(trust, GREY, MARKERS[0]))
    axes.set(xlabel=x.label, ylabel=per(y.label, unit))
    is_positive = any(mark.result and mark.result.value > 0 for mark in shown)
    if y.name in _LOGARITHMIC and y.name not in y.study.own_names and is_positive:
        axes.set_yscale("log")
    return colours


def _draw_line(axes: "Axes", line: _Line, unit: float, marker: str) -> Any:
    """The marks in the style of their trust. NaN breaks the line where one is withheld or unsound."""
    rows = [(x, found.value, found.error) if found else (x, np.nan, np.nan) for x, found, _ in line.marks]
    x, value, error = np.array(rows).reshape(-1, 3).T
    value, error = in_units([value, error], unit)
    (entry,) = axes.plot([], [], linewidth=0.9, marker=marker)
    if np.isnan(value).all():
        return entry.get_color()
    entry.set_label(typeset(line.label))
    trusts, colour = np.array([mark.trust for mark in line.marks]), entry.get_color()
    axes.plot(x, np.where(trusts == Trust.UNSOUND, np.nan, value), color=colour, linewidth=0.9, gid="joins")
    for trust in Trust:
        if (shown := (trusts == trust) & np.isfinite(value)).any():
            style = _style(trust, colour, marker)
            axes.errorbar(x[shown], value[shown], error[shown], capsize=2, elinewidth=0.9, **style)
    return colour


def _style(trust: Trust, colour: Any, marker: str) -> dict[str, Any]:
    return {
        "color": colour,
        "linestyle": "none",
        "marker": "x" if trust is Trust.UNSOUND else marker,
        "markerfacecolor": colour if trust is Trust.CLEAR else "white",
        "alpha": 0.6 if trust is Trust.UNSOUND else 1,
    }


def _draw_coexistence(axes: "Axes", curve: Curve, width: float, height: float, colour: Any) -> None:
    """The level μ*, its error, and the two equal areas. B and μ_B/T are drawn times `width` and `height`."""
    if not (found := curve.maxwell):
        return
    position, mu, _ = curve.outline()
    between, level = np.linspace(found.lower.value, found.upper.value, 400), found.mu.times(height)
    outline, in_mev = (
        height * np.interp(between, position, mu),
        physical.of_coexistence(curve).get("mu_baryon_MeV"),
    )
    axes.fill_between(between * width, outline, level.value, color=colour, alpha=0.15, lw=0)
    axes.errorbar(
        between[[0, -1]] * width,
        [level.value] * 2,
        xerr=[found.lower.error * width, found.upper.error * width],
        yerr=level.error,
        color=colour,
        linestyle="--",
        linewidth=0.9,
        label="coexistence at " + (rf"$\mu_B$ = {in_mev} MeV" if in_mev else rf"$\mu_B/T$ = {level}"),
    )
