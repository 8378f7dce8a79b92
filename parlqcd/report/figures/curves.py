"""One figure with the curves of a study: μ_B/T large, and every other result beside it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import cycle
from math import isfinite
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from parlqcd.analysis.curves import PEAKED, Curve, Mark, Study, Trust, physical, position_of
from parlqcd.analysis.curves.equation_of_state import RESULTS
from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.labels import kept_apart
from parlqcd.report.figures.drawing import GREY, MARKERS, MOST_PANELS, Panel, compose, in_units, per, unit_of
from parlqcd.report.figures.scales import draw_energies, scale_panels
from parlqcd.report.figures.symbols import PHYSICAL, own_symbol, symbol, typeset
from parlqcd.report.figures.window import window_panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_KEYS = "beta", "kappa", "mass", "theta", "csw", "kappa_u", "kappa_s", "mass_s", "stout_steps", "stout_rho"
#: These are drawn only if they are asked for, like the Binder cumulants.
_MINOR = ("z_ratio", "mu_down", "exp_minus_dh", "rectangle")
_DOUBTS = {Trust.DOUBTFUL: "has a warning", Trust.UNSOUND: "error not reliable"}


class _Line(NamedTuple):
    label: str
    marks: list[Mark]


def study_figure(study: Study, only: str | None = None) -> "Figure":
    """Results against density, or against a key of the action if no curve has more than one baryon number."""
    names = [*study.result_names, *study.derived_names] or ["plaquette"]
    own = kept_apart(
        study.own_names, (".", "boundary", "boundary_density", *["energies"] * bool(study.energies))
    )
    panels: dict[str, Panel] = {"energies": partial(draw_energies, study.energies)} if study.energies else {}
    if len(study.curves) == len(study.curves[0].points) == 1:
        panels |= scale_panels(study.curves[0].points[0].summary.scales)
    panels |= {own.get(name, name): partial(_draw_result, study, name) for name in names}
    if sum(bool(curve.maxwell or curve.peak) for curve in study.curves) > 1:
        panels["boundary"] = partial(_draw_boundary, study, "mu_baryon")
        panels["boundary_density"] = partial(_draw_boundary, study, "density")
    first, *others = [name for name in panels if name not in _MINOR and not name.endswith("_binder")]
    title = study.title
    if len(others) >= MOST_PANELS:
        title += f", the first {MOST_PANELS} of {len(others) + 1} panels"
        del others[MOST_PANELS - 1 :]
    panels = _further_panels(study) | panels
    others += ["."] * (-len(others) % 3)
    layout = [[first] * 3, *(others[i : i + 3] for i in range(0, len(others), 3))]
    return compose(panels, layout, title, only, height_ratios=[1.6] + [1] * (len(layout) - 1))


def window_figure(curve: Curve) -> "Figure | None":
    """How the chains of a window have moved, and their Maxwell construction."""
    if not (panels := window_panels(curve)):
        return None
    panels["mu_baryon"] = partial(_draw_result, Study("", [curve]), "mu_baryon")
    layout = [["baryon_history", "shares"], ["plaquette_history", "histograms"], ["mu_baryon"] * 2]
    return compose(panels, layout, "", None, width_ratios=[1.5, 1], height_ratios=[1, 1, 1.4])


def _further_panels(study: Study) -> dict[str, Panel]:
    """Those that are drawn only if they are asked for."""
    panels = window_panels(study.curves[0]) if len(study.curves) == 1 else {}
    if any(curve.equation_of_state for curve in study.curves):
        panels |= {name: partial(_draw_state, study, name) for name in RESULTS}
    return panels


def _draw_state(study: Study, name: str, axes: "Axes") -> None:
    for number, curve in enumerate(study.curves):
        if state := curve.equation_of_state:
            marks = (
                Mark(mu, row.get(name), Trust.CLEAR) for mu, row in zip(state.mus, state.rows, strict=True)
            )
            line = _Line(_with_temperature(curve.label, curve), _in_units(marks, curve, "mu", name))
            _draw_line(axes, line, 1.0, f"C{number % 10}", MARKERS[number % len(MARKERS)])
    axes.set(xlabel=_axis(study, "mu"), ylabel=_axis(study, name))


def _factor(curve: Curve, name: str) -> float:
    """What turns a result into physical units, if there are any. Their common error is left to the legend."""
    is_own = any(name in point.own_names for point in curve.points)
    return curve.units.factor(name) if curve.units and name in PHYSICAL and not is_own else 1.0


def _in_units(marks: Iterable[Mark], curve: Curve, along: str, name: str, unit: float = 1.0) -> list[Mark]:
    """Marks of the result `name`, whose positions times `unit` are values of `along`."""
    width, height = unit * _factor(curve, along), _factor(curve, name)
    return [Mark(width * x, result and result.times(height), trust) for x, result, trust in marks]


def _axis(study: Study, name: str) -> str:
    return PHYSICAL[name] if study.curves[0].units and name in PHYSICAL else symbol(name)


def _with_temperature(label: str, curve: Curve) -> str:
    known = physical.setting(curve)
    words = [f"T = {known['temperature_MeV']} MeV"] if known else []
    words += [f"pion_over_rho = {known['pion_over_rho']}"] if "pion_over_rho" in known else []
    return ", ".join(filter(None, [label, *words]))


def _draw_result(study: Study, name: str, axes: "Axes") -> None:
    by_density, key = any(len(curve.points) > 1 for curve in study.curves), _varied_key(study)
    lines = list(_against_density(study, name) if by_density else _against_key(study, name, key))
    unit = unit_of([(m.result.value, m.result.error) for line in lines for m in line.marks if m.result])
    for number, line in enumerate(lines):
        _draw_line(axes, line, unit, f"C{number % 10}", MARKERS[number % len(MARKERS)])
        if by_density and name == "mu_baryon":
            _draw_coexistence(axes, study.curves[number], f"C{number % 10}")
    trusts = {mark.trust for line in lines for mark in line.marks if mark.result}
    for trust in (trust for trust in _DOUBTS if trust in trusts):
        axes.plot([], [], label=_DOUBTS[trust], **_style(trust, GREY, MARKERS[0]))
    words = own_symbol(name) if name in study.own_names else _axis(study, name)
    axes.set(xlabel=_axis(study, "density") if by_density else symbol(key), ylabel=per(words, unit))


def _draw_boundary(study: Study, name: str, axes: "Axes") -> None:
    """The phase diagram: where each curve has its transition, against the key that differs among them."""
    key, families = _varied_key(study), defaultdict(list)
    for curve in study.curves:
        families[_family(curve, key)].append(curve)
    for (family, curves), colour in zip(families.items(), cycle(("black", GREY, "purple", "brown"))):
        for peaked, marker in zip(("", *PEAKED), "ox+", strict=True):
            rows = [
                (*np.multiply((found.value, found.error), _factor(curve, name)), *_height(curve, key))
                for curve in curves
                if peaked == ("" if curve.maxwell else curve.peaked)
                for found in _transition(curve, name)
                if isfinite(found.value)
            ]
            if rows:
                value, error, at, spread = np.array(rows).T
                kind = f"peak of {symbol(peaked)}" if peaked else "coexistence"
                label = ", ".join(filter(None, [typeset(family), kind]))
                errors = {"xerr": error, "yerr": spread if spread.any() else None}
                axes.errorbar(value, at, **errors, fmt=marker, color=colour, capsize=2, label=label)
    axes.set(
        xlabel=_axis(study, name), ylabel=PHYSICAL["temperature"] if study.curves[0].units else symbol(key)
    )
    axes.set_xlim(left=min(0.0, axes.get_xlim()[0]))
    axes.ticklabel_format(useOffset=False)


def _height(curve: Curve, key: str) -> tuple[float, float]:
    """A curve's place in the phase diagram, with its error: its temperature, or else its value of the key."""
    temperature = physical.setting(curve).get("temperature_MeV")
    return (temperature.value, temperature.error) if temperature else (_value(curve, key), 0.0)


def _transition(curve: Curve, name: str) -> list[Estimate]:
    """Its μ_B/T, or its densities."""
    if found := curve.coexistence():
        return [found[key][0] for key in found if key.endswith(name)]
    if not (peak := curve.peak):
        return []
    baryons, unit = peak.baryon_number, curve.density_unit
    return [peak.mu_baryon if name == "mu_baryon" else Estimate(baryons.value * unit, baryons.error * unit)]


def _family(curve: Curve, *keys: str) -> str:
    """The curve's label without these keys, and without its window."""
    words = curve.label.split(", ")
    return ", ".join(word for word in words if word and word.partition(" =")[0] not in (*keys, "B"))


def _against_density(study: Study, name: str) -> Iterator[_Line]:
    # The axis shows the range of a window, so the legend need not.
    distinct = len({_family(curve) for curve in study.curves}) == len(study.curves)
    for curve in study.curves:
        marks = curve.marks(name) if curve.points[0].baryon_number is not None else []
        label = _family(curve) if distinct else curve.label
        yield _Line(
            _with_temperature(label, curve), _in_units(marks, curve, "density", name, curve.density_unit)
        )


def _value(curve: Curve, key: str) -> Any:
    """That of a key of the action, or None. Thin links lie at 0 on an axis of the smearing."""
    return curve.physics.get(f"action.{key}", 0 if key.startswith("stout") else None)


def _varied_key(study: Study) -> str:
    """The first that all curves have, and that differs among them."""
    values = {key: {_value(curve, key) for curve in study.curves} for key in _KEYS}
    if len(values["stout_steps"] - {0}) == 1 < len(values["stout_rho"] - {0}):
        del values["stout_steps"]
    return next((key for key, found in values.items() if len(found) > 1 and None not in found), "beta")


def _against_key(study: Study, name: str, key: str) -> Iterator[_Line]:
    families: dict[str, list[Mark]] = defaultdict(list)
    for curve in study.curves:
        (point,) = curve.points
        words = [_family(curve, key), "" if point.baryon_number is None else f"B = {point.baryon_number}"]
        value = _value(curve, key)
        place = position_of(name, point.baryon_number or 0)
        marks = [mark._replace(position=value) for mark in curve.marks(name) if mark.position == place]
        families[", ".join(filter(None, words))] += _in_units(marks, curve, key, name)
    for label, marks in families.items():
        yield _Line(label, sorted(marks, key=lambda mark: mark.position))


def _draw_line(axes: "Axes", line: _Line, unit: float, colour: str, marker: str) -> None:
    """The marks in the style of their trust. NaN breaks the line where one is withheld or unsound."""
    rows = [(x, found.value, found.error) if found else (x, np.nan, np.nan) for x, found, _ in line.marks]
    x, value, error = np.array(rows).reshape(-1, 3).T
    value, error = in_units([value, error], unit)
    if np.isnan(value).all():
        return
    trusts = np.array([mark.trust for mark in line.marks])
    axes.plot(x, np.where(trusts == Trust.UNSOUND, np.nan, value), color=colour, linewidth=0.9, gid="joins")
    axes.plot([], [], color=colour, linewidth=0.9, marker=marker, label=typeset(line.label))
    for trust in Trust:
        if (shown := (trusts == trust) & np.isfinite(value)).any():
            style = _style(trust, colour, marker)
            axes.errorbar(x[shown], value[shown], error[shown], capsize=2, elinewidth=0.9, **style)


def _style(trust: Trust, colour: str, marker: str) -> dict[str, Any]:
    return {
        "color": colour,
        "linestyle": "none",
        "marker": "x" if trust is Trust.UNSOUND else marker,
        "markerfacecolor": colour if trust is Trust.CLEAR else "white",
        "alpha": 0.6 if trust is Trust.UNSOUND else 1,
    }


def _draw_coexistence(axes: "Axes", curve: Curve, colour: str) -> None:
    """The level μ*, its error, and the two equal areas."""
    if not (found := curve.maxwell):
        return
    position, mu, _ = curve.outline()
    width, height = curve.density_unit * _factor(curve, "density"), _factor(curve, "mu_baryon")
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
        label="coexistence at " + (rf"$\mu_B$ = {in_mev} MeV" if in_mev else rf"$\mu_B/T$ = {level}"),
    )
