"""One figure that shows how a run went."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from parlqcd.analysis import gamma
from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.reweighting import History, observables
from parlqcd.analysis.saving import save_figure
from parlqcd.analysis.summary import LABELS, Summary, summarize

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, ORANGE, GREEN, GREY = "#2a6fb0", "#d9701a", "#2e8b57", "#8a8a8a"
# More points than this only cost time, and hide each other.
MOST_POINTS = 4000


def plot_run(history: History, thermalization: int, path: Path, title: str) -> None:
    """Write histories, distributions and the results to `path`, in the format that its suffix names."""
    # A bare Figure needs no display, and leaves a notebook's pyplot alone.
    from matplotlib.figure import Figure

    summary = summarize(history, thermalization)
    figure = Figure(figsize=(12, 9.5), layout="constrained")
    figure.suptitle(title, fontsize=14, parse_math=False)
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
    if "phase" in history:
        series["phase"] = history["phase"].real
    for row, (name, values) in enumerate(series.items()):
        _history(axes[row, 0], values, thermalization, summary.results.get(name))
        axes[row, 0].set_ylabel("Re phase" if name == "phase" else LABELS[name])
    _autocorrelations(axes[0, 1], {name: values[thermalization:] for name, values in series.items()}, summary)
    _complex_plane(axes[1, 1], history["polyakov"][thermalization:])
    if "phase" in history:
        _histogram(axes[2, 1], np.angle(history["phase"][thermalization:]) / np.pi, "arg(phase) / π", (-1, 1))
    elif "delta_h" in history:
        _history(axes[2, 0], history["delta_h"], thermalization, None)
        axes[2, 0].set_ylabel("ΔH")
        _histogram(axes[2, 1], history["delta_h"][thermalization:], "ΔH", None)
    else:
        _history(axes[2, 0], np.angle(history["polyakov"]) / np.pi, thermalization, None)
        axes[2, 0].set_ylabel("arg(Polyakov loop) / π")
        _histogram(axes[2, 1], history["plaquette"][thermalization:], "plaquette", None)
    axes[2, 0].set_xlabel("step (thermalization in grey)")
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)


def _thinned(values: np.ndarray) -> np.ndarray:
    return values[:: 1 + len(values) // MOST_POINTS]


def _history(axes: "Axes", values: np.ndarray, thermalization: int, average: Estimate | None) -> None:
    steps, shown = _thinned(np.arange(1, len(values) + 1)), _thinned(values)
    measured = steps > thermalization
    marker = "." if len(values) < 100 else ""
    axes.plot(steps[~measured], shown[~measured], color=GREY, linewidth=0.7, marker=marker)
    axes.plot(steps[measured], shown[measured], color=BLUE, linewidth=0.7, marker=marker)
    axes.set_xlim(0, len(values) + 1)
    # A hot start lies far from equilibrium, and would flatten the rest.
    settled = shown[measured & np.isfinite(shown)]
    if len(settled) > 10 and (margin := 0.25 * np.ptp(settled)) > 1e-12:
        axes.set_ylim(settled.min() - margin, settled.max() + margin)
    if average:
        span, value, error = [thermalization, len(values) + 1], average.value, average.error
        axes.fill_between(span, value - error, value + error, color=ORANGE, alpha=0.35, linewidth=0, zorder=3)
        axes.plot(span, [value, value], color=ORANGE, linewidth=1.2, zorder=3)
        axes.set_title(f"average {average}", loc="right", size=10, color=ORANGE)


def _autocorrelations(axes: "Axes", series: History, summary: Summary) -> None:
    slowest = np.nanmax([1, *(result.tau_int for result in summary.results.values())])
    for (name, values), colour in zip(series.items(), (BLUE, ORANGE, GREEN), strict=False):
        if len(values) > 3 and 0 < np.ptp(values) < np.inf:
            covariance = gamma.autocovariance(values - values.mean())[: int(10 + 6 * slowest)]
            axes.plot(covariance / covariance[0], color=colour, linewidth=1.2, label=LABELS[name])
    if axes.lines:
        axes.legend(frameon=False, fontsize=9)
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.set(xlabel="lag in steps", ylabel="autocorrelation")


def _complex_plane(axes: "Axes", polyakov: np.ndarray) -> None:
    shown = _thinned(polyakov)
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.axvline(0, color=GREY, linewidth=0.6)
    axes.scatter(shown.real, shown.imag, s=7, color=BLUE, alpha=0.5, linewidths=0)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="Re Polyakov loop", ylabel="Im Polyakov loop")


def _histogram(axes: "Axes", values: np.ndarray, label: str, limits: tuple[float, float] | None) -> None:
    axes.hist(values[np.isfinite(values)], bins=31, range=limits, color=BLUE, rwidth=0.9)
    axes.set(xlabel=label, ylabel="steps")
