"""Figures of Tr ln M on one configuration."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from parlqcd.report.figures.drawing import BLUE, GREY, ORANGE, new_figure, save_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Fewer angles than this say too little about the curve between them.
_FEWEST_FOR_A_CURVE = 5


def plot_difference(
    difference: np.ndarray, error: np.ndarray, path: Path, title: str, power: float = 2
) -> None:
    """x(θ) of this `power` of det M over one period, with the scale of det M itself on the right."""
    with panels(path, title) as (axes,):
        draw_period(axes, difference, error)
        formula = "ln |det M[θ]| − ln |det M[0]|"
        axes.set(xlabel="θ", ylabel="x(θ) = " + (formula if power == 1 else f"{power:g} ({formula})"))
        each = partial(np.multiply, 1 / power), partial(np.multiply, power)
        axes.secondary_yaxis("right", functions=each).set_ylabel("Tr ln M[θ] − Tr ln M[0]")


def plot_convergence(samples: np.ndarray, unsubtracted: np.ndarray, path: Path, title: str) -> None:
    """The running means of Re Tr ln M over the noises, with their errors."""
    with panels(path, title, 2) as (both, enlarged):
        _draw_running_mean(both, unsubtracted, ORANGE, "plain Z₂ noise")
        for axes in (both, enlarged):
            _draw_running_mean(axes, samples, BLUE, "with subtraction")
            axes.locator_params("x", integer=True)
            axes.set_xlabel("noises")
        both.set_ylabel("Re Tr ln $M$")
        both.figure.legend(
            *both.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
        )


@contextmanager
def panels(path: Path, title: str, count: int = 1) -> Iterator[list["Axes"]]:
    """Axes side by side, which are written to `path` once they are drawn."""
    figure = new_figure(3.5 + 3 * count, 4, title)
    row = list(figure.subplots(1, count, squeeze=False)[0])
    for axes in row:
        axes.ticklabel_format(axis="y", useOffset=False)
    yield row
    save_figure(figure, path)


def draw_period(axes: "Axes", values: np.ndarray, errors: np.ndarray) -> None:
    """Values at equally spaced angles from 0, and the Fourier series through them."""
    from scipy.signal import resample

    def closed(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.linspace(0, 2 * np.pi, len(points) + 1), np.append(points, points[0])

    if len(values) >= _FEWEST_FOR_A_CURVE:
        axes.plot(*closed(resample(values, max(200, len(values)))), color=GREY, linewidth=1)
    axes.errorbar(*closed(values), yerr=closed(errors)[1], fmt="o", color=BLUE, markersize=4, capsize=2)
    axes.set_xticks(np.arange(5) * np.pi / 2, ["0", "π/2", "π", "3π/2", "2π"])


def _draw_running_mean(axes: "Axes", samples: np.ndarray, colour: str, label: str) -> None:
    counts = np.arange(1, len(samples) + 1)
    means = np.cumsum(samples) / counts
    axes.plot(counts, means, color=colour, label=label, marker="." if len(samples) < 20 else "")
    if len(samples) > 1:
        errors = samples.std(ddof=1) / np.sqrt(counts)
        axes.fill_between(counts, means - errors, means + errors, color=colour, alpha=0.2, linewidth=0)
