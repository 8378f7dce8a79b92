"""One figure with the curves of a study: μ_B/T large, and every other result beside it."""

from collections import defaultdict
from collections.abc import Iterator
from math import ceil
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from parlqcd.analysis.curves import Curve, Study
from parlqcd.analysis.drawing import new_figure
from parlqcd.analysis.summary import LABELS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MARKERS = "osD^v<>"
_SYMBOLS = {"mu_baryon": r"$\mu_B/T$", "phase": "average phase"}
_UNPLOTTED = ("z_ratio", "exp_minus_dh")


class _Line(NamedTuple):
    label: str
    x: np.ndarray
    value: np.ndarray
    error: np.ndarray


def study_figure(study: Study) -> "Figure":
    """Results against density, or against β if no curve has more than one baryon number."""
    first, *others = [name for name in study.result_names if name not in _UNPLOTTED] or ["plaquette"]
    by_density = any(len(curve.points) > 1 for curve in study.curves)
    columns = max(1, min(3, len(others)))
    rows = ceil(len(others) / columns)
    figure = new_figure(9, 4.6 + 2.4 * rows, study.title)
    grid = figure.add_gridspec(1 + rows, columns, height_ratios=[2] + [1] * rows)
    places = [grid[0, :], *(grid[1 + i // columns, i % columns] for i in range(len(others)))]
    for name, place in zip([first, *others], places, strict=True):
        axes = figure.add_subplot(place)
        lines = _against_density(study, name) if by_density else _against_beta(study, name)
        for number, line in enumerate(lines):
            axes.errorbar(
                *line[1:],
                label=line.label,
                color=f"C{number % 10}",
                marker=MARKERS[number % len(MARKERS)],
                markerfacecolor="none",
                linewidth=0.9,
                capsize=2,
            )
            if by_density and name == "mu_baryon":
                _draw_coexistence(axes, study.curves[number], f"C{number % 10}")
        axes.set_xlabel(r"density $n_B/T^3$" if by_density else r"$\beta$")
        axes.set_ylabel(_SYMBOLS.get(name) or LABELS.get(name, name))
        if name == first and axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=False)
    return figure


def _against_density(study: Study, name: str) -> Iterator[_Line]:
    for curve in study.curves:
        position, value, error = curve.series(name)
        yield _Line(curve.label if len(position) else "", position * curve.density_unit, value, error)


def _against_beta(study: Study, name: str) -> Iterator[_Line]:
    families: dict[str, list[tuple[float, ...]]] = defaultdict(list)
    for curve in study.curves:
        (point,) = curve.points
        words = [word for word in curve.label.split(", ") if word and not word.startswith("beta =")]
        words += [] if point.baryon_number is None else [f"B = {point.baryon_number}"]
        rows = families[", ".join(words)]
        if (result := point.summary.results.get(name)) and result.error >= 0:
            rows.append((curve.physics["action.beta"], result.value, result.error))
    for label, rows in families.items():
        yield _Line(label if rows else "", *np.array(sorted(rows)).reshape(-1, 3).T)


def _draw_coexistence(axes: "Axes", curve: Curve, colour: str) -> None:
    """The level μ*, its error, and the two equal areas."""
    if not (found := curve.maxwell):
        return
    position, mu, _ = curve.series("mu_baryon")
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
