"""The panels that show how a run went."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from parlqcd.analysis import gamma
from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.phase_averages import History, observables
from parlqcd.analysis.replicas import Replica
from parlqcd.report.figures.drawing import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    Panel,
    draw_autocorrelation,
    draw_histogram,
    draw_history,
    in_units,
    per,
    thinned,
    unit_of,
    zoom,
)
from parlqcd.report.figures.scales import scale_panels
from parlqcd.report.figures.sheet import Sheet
from parlqcd.report.figures.symbols import symbol

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {"phase": r"$\cos\varphi$", "polyakov_angle": r"arg $P$ / $\pi$"}


def run_sheet(run: Replica, title: str) -> Sheet:
    """Three histories on the left. On the right, the measured steps alone."""
    if not len(run.history.get("plaquette", ())):
        return Sheet({"plaquette": lambda axes: axes.set(xlabel="step")}, [["plaquette"]], title)
    series, measured = _series(run.history), run.measured
    panels: dict[str, Panel] = {
        name: partial(_history, name, values, run.thermalization, run.summary.results.get(name))
        for name, values in series.items()
    }
    third = next(name for name in ("phase", "delta_h", "polyakov_angle") if name in series)
    slow = [name for name in ("plaquette", "polyakov_abs", "phase") if name in series]
    panels["autocorrelation"] = partial(_autocorrelations, {n: series[n][run.thermalization :] for n in slow})
    panels["polyakov"] = partial(_complex_plane, measured["polyakov"])
    spreads: dict[str, tuple[np.ndarray, str, tuple[float, float] | None]] = {}
    spreads["plaquette"] = measured["plaquette"], symbol("plaquette"), None
    if "phase" in measured:
        spreads["phase"] = np.angle(measured["phase"]) / np.pi, r"$\varphi/\pi$", (-1, 1)
    if "delta_h" in measured:
        spreads["delta_h"] = measured["delta_h"], symbol("delta_h"), None
    for name, (values, label, limits) in spreads.items():
        panels[f"{name}_histogram"] = partial(draw_histogram, values=values, label=label, limits=limits)
    histogram = f"{third if third in spreads else 'plaquette'}_histogram"
    layout = [["plaquette", "autocorrelation"], ["polyakov_abs", "polyakov"], [third, histogram]]
    if further := scale_panels(run.summary.scales):
        layout.append([*further, *further][:2])
    return Sheet(panels | further, layout, title, {"width_ratios": [2.6, 1]})


def _series(history: History) -> dict[str, np.ndarray]:
    series = observables(history) | {"polyakov_angle": np.angle(history["polyakov"]) / np.pi}
    return series | {name: history[name].real for name in ("phase", "delta_h") if name in history}


def _history(
    name: str, values: np.ndarray, thermalization: int, average: Estimate | None, axes: "Axes"
) -> None:
    unit = unit_of(values)
    values = in_units(values, unit)
    draw_history(axes, values, thermalization, BLUE)
    zoom(axes, values[thermalization:])
    if thermalization:
        axes.plot([], [], color=GREY, label="thermalization")
    if average:
        span, (value, error) = (
            [thermalization, len(values) + 1],
            in_units([average.value, average.error], unit),
        )
        axes.fill_between(span, value - error, value + error, color=ORANGE, alpha=0.35, linewidth=0, zorder=3)
        axes.plot(span, [value, value], color=ORANGE, linewidth=1.2, zorder=3, label="average")
    axes.set(xlabel="step", ylabel=per(_LABELS.get(name) or symbol(name), unit))


def _autocorrelations(series: History, axes: "Axes") -> None:
    series = {name: in_units(values, unit_of(values)) for name, values in series.items()}
    slowest = np.nanmax([1, *(gamma.mean(values).tau_int for values in series.values() if len(values))])
    for (name, values), colour in zip(series.items(), ("black", GREEN, "purple"), strict=False):
        if len(values) > 3 and 0 < np.ptp(values) < np.inf:
            draw_autocorrelation(axes, values, slowest, colour, symbol(name))
    axes.set(xlabel="lag in steps", ylabel="autocorrelation")


def _complex_plane(polyakov: np.ndarray, axes: "Axes") -> None:
    shown = thinned(polyakov)
    unit = unit_of(shown.real, shown.imag)
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.axvline(0, color=GREY, linewidth=0.6)
    axes.scatter(shown.real / unit, shown.imag / unit, s=7, color=BLUE, alpha=0.5, linewidths=0)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel=per("Re $P$", unit), ylabel=per("Im $P$", unit))
