"""One figure with the curves of a study: μ_B/T large, and every other result beside it."""

from collections import defaultdict
from collections.abc import Iterator
from math import ceil
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from parlqcd.analysis.curves import Curve, Mark, Study, Trust
from parlqcd.analysis.summary import LABELS
from parlqcd.report.drawing import GREY, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MARKERS = "osD^v<>"
_SYMBOLS = {"mu_baryon": r"$\mu_B/T$", "phase": "average phase"}
_KEYS = {
    "beta": r"$\beta$",
    "kappa": r"$\kappa$",
    "theta": r"$\theta$",
    "csw": r"$c_{\rm sw}$",
    "kappa_u": r"$\kappa_u$",
    "kappa_s": r"$\kappa_s$",
}
_UNPLOTTED = ("z_ratio", "exp_minus_dh")
_DOUBTS = {Trust.DOUBTFUL: "has a warning", Trust.UNSOUND: "unsound: see the warnings"}


class _Line(NamedTuple):
    label: str
    marks: list[Mark]


def study_figure(study: Study) -> "Figure":
    """Results against density, or against a key of the action if no curve has more than one baryon number."""
    first, *others = [name for name in study.result_names if name not in _UNPLOTTED] or ["plaquette"]
    by_density = any(len(curve.points) > 1 for curve in study.curves)
    key = _varied_key(study)
    columns = max(1, min(3, len(others)))
    rows = ceil(len(others) / columns)
    figure = new_figure(9, 4.6 + 2.4 * rows, study.title)
    grid = figure.add_gridspec(1 + rows, columns, height_ratios=[2] + [1] * rows)
    places = [grid[0, :], *(grid[1 + i // columns, i % columns] for i in range(len(others)))]
    trusts: set[Trust] = set()
    for name, place in zip([first, *others], places, strict=True):
        axes = figure.add_subplot(place)
        lines = _against_density(study, name) if by_density else _against_key(study, name, key)
        for number, line in enumerate(lines):
            _draw_line(axes, line, f"C{number % 10}", MARKERS[number % len(MARKERS)])
            trusts |= {mark.trust for mark in line.marks if mark.result}
            if by_density and name == "mu_baryon":
                _draw_coexistence(axes, study.curves[number], f"C{number % 10}")
        axes.set_xlabel(r"density $n_B/T^3$" if by_density else _KEYS[key])
        axes.set_ylabel(_SYMBOLS.get(name) or LABELS.get(name, name))
    axes = figure.axes[0]
    for trust in (trust for trust in _DOUBTS if trust in trusts):
        axes.plot([], [], label=_DOUBTS[trust], **_style(trust, GREY, MARKERS[0]))
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False)
    return figure


def _against_density(study: Study, name: str) -> Iterator[_Line]:
    for curve in study.curves:
        marks = curve.marks(name) if curve.points[0].baryon_number is not None else []
        yield _Line(curve.label, [m._replace(position=m.position * curve.density_unit) for m in marks])


def _varied_key(study: Study) -> str:
    """The first that all curves have, and that differs among them."""
    values = {key: {curve.physics.get(f"action.{key}") for curve in study.curves} for key in _KEYS}
    return next((key for key, found in values.items() if len(found) > 1 and None not in found), "beta")


def _against_key(study: Study, name: str, key: str) -> Iterator[_Line]:
    families: dict[str, list[Mark]] = defaultdict(list)
    for curve in study.curves:
        (point,) = curve.points
        words = [word for word in curve.label.split(", ") if word and not word.startswith(f"{key} =")]
        words += [] if point.baryon_number is None else [f"B = {point.baryon_number}"]
        value = curve.physics[f"action.{key}"]
        families[", ".join(words)] += [mark._replace(position=value) for mark in curve.marks(name)]
    for label, marks in families.items():
        yield _Line(label, sorted(marks, key=lambda mark: mark.position))


def _draw_line(axes: "Axes", line: _Line, colour: str, marker: str) -> None:
    """The marks in the style of their trust. NaN breaks the line where one is withheld or unsound."""
    rows = [(x, found.value, found.error) if found else (x, np.nan, np.nan) for x, found, _ in line.marks]
    x, value, error = np.array(rows).reshape(-1, 3).T
    if np.isnan(value).all():
        return
    trusts = np.array([mark.trust for mark in line.marks])
    axes.plot(x, np.where(trusts == Trust.UNSOUND, np.nan, value), color=colour, linewidth=0.9, gid="joins")
    axes.plot([], [], color=colour, linewidth=0.9, marker=marker, label=line.label)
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
    position, mu, _ = curve.polygon()
    unit, level = curve.density_unit, found.mu.value
    between = np.linspace(found.lower.value, found.upper.value, 400)
    axes.fill_between(between * unit, np.interp(between, position, mu), level, color=colour, alpha=0.15, lw=0)
    axes.errorbar(
        between[[0, -1]] * unit,
        [level, level],
        xerr=[found.lower.error * unit, found.upper.error * unit],
        yerr=found.mu.error,
        color=colour,
        linestyle="--",
        label=f"coexistence at {found.mu}",
    )
