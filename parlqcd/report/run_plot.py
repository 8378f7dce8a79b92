"""One figure that shows how a run went."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from parlqcd.analysis import gamma
from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.phase_averages import History, observables
from parlqcd.analysis.summary import LABELS, Summary, summarize
from parlqcd.report.drawing import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    draw_autocorrelation,
    draw_histogram,
    draw_history,
    new_figure,
    save_figure,
    thinned,
    zoom,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_run(history: History, thermalization: int, path: Path, title: str) -> None:
    """Write histories, distributions and the results to `path`, in the format that its suffix names."""
    summary = summarize(history, thermalization)
    figure = new_figure(12, 9.5, title)
    rows = figure.add_gridspec(2, height_ratios=[5, 1])
    if len(history.get("plaquette", ())):
        charts = rows[0].subgridspec(3, 2, width_ratios=[2.6, 1]).subplots(squeeze=False)
        _draw_charts(charts, history, thermalization, summary)
    caption = figure.add_subplot(rows[1])
    caption.axis("off")
    caption.text(0, 1, str(summary), family="monospace", size=9, va="top", parse_math=False)
    save_figure(figure, path)


def _draw_charts(axes: np.ndarray, history: History, thermalization: int, summary: Summary) -> None:
    """Three histories on the left. On the right, the measured steps alone."""
    series = observables(history)
    series.pop("rectangle", None)  # Its history looks just like the plaquette's.
    if "phase" in history:
        series["phase"] = history["phase"].real
    for row, (name, values) in enumerate(series.items()):
        _history(axes[row, 0], values, thermalization, summary.results.get(name))
        axes[row, 0].set_ylabel("Re phase" if name == "phase" else LABELS[name])
    _autocorrelations(axes[0, 1], {name: values[thermalization:] for name, values in series.items()})
    _complex_plane(axes[1, 1], history["polyakov"][thermalization:])
    if "phase" in history:
        draw_histogram(
            axes[2, 1], np.angle(history["phase"][thermalization:]) / np.pi, "arg(phase) / π", (-1, 1)
        )
    elif "delta_h" in history:
        _history(axes[2, 0], history["delta_h"], thermalization, None)
        axes[2, 0].set_ylabel("ΔH")
        draw_histogram(axes[2, 1], history["delta_h"][thermalization:], "ΔH", None)
    else:
        _history(axes[2, 0], np.angle(history["polyakov"]) / np.pi, thermalization, None)
        axes[2, 0].set_ylabel("arg(Polyakov loop) / π")
        draw_histogram(axes[2, 1], history["plaquette"][thermalization:], "plaquette", None)
    axes[2, 0].set_xlabel("step (thermalization in grey)")


def _history(axes: "Axes", values: np.ndarray, thermalization: int, average: Estimate | None) -> None:
    draw_history(axes, values, thermalization, BLUE)
    zoom(axes, values[thermalization:])
    if average:
        span, value, error = [thermalization, len(values) + 1], average.value, average.error
        axes.fill_between(span, value - error, value + error, color=ORANGE, alpha=0.35, linewidth=0, zorder=3)
        axes.plot(span, [value, value], color=ORANGE, linewidth=1.2, zorder=3)
        axes.set_title(f"average {average}", loc="right", size=10, color=ORANGE)


def _autocorrelations(axes: "Axes", series: History) -> None:
    slowest = np.nanmax([1, *(gamma.mean(values).tau_int for values in series.values() if len(values))])
    for (name, values), colour in zip(series.items(), (BLUE, ORANGE, GREEN), strict=False):
        if len(values) > 3 and 0 < np.ptp(values) < np.inf:
            draw_autocorrelation(axes, values, slowest, colour, LABELS[name])
    if axes.lines:
        axes.legend(frameon=False, fontsize=9)
    axes.set(xlabel="lag in steps", ylabel="autocorrelation")


def _complex_plane(axes: "Axes", polyakov: np.ndarray) -> None:
    shown = thinned(polyakov)
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.axvline(0, color=GREY, linewidth=0.6)
    axes.scatter(shown.real, shown.imag, s=7, color=BLUE, alpha=0.5, linewidths=0)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="Re Polyakov loop", ylabel="Im Polyakov loop")
