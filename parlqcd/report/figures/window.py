"""The panels that show how the chains of a window have moved."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from parlqcd.analysis.curves import Curve
from parlqcd.analysis.curves.window import shares_of
from parlqcd.analysis.replicas import pooled
from parlqcd.report.figures.drawing import BLUE, GREY, Panel, draw_history, zoom
from parlqcd.report.figures.symbols import symbol

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: More histograms than this would hide each other.
_MOST_HISTOGRAMS, _BINS = 12, 40


def window_panels(curve: Curve) -> dict[str, Panel]:
    """By name. There are none before the first measured step."""
    if not (curve.window and any(len(chain.stored.get("plaquette", ())) for chain in curve.chains)):
        return {}
    return {
        "baryon_history": partial(_history, curve, "B"),
        "plaquette_history": partial(_history, curve, "plaquette"),
        "shares": partial(_shares, curve),
        "histograms": partial(_histograms, curve),
    }


def _history(curve: Curve, name: str, axes: "Axes") -> None:
    """A step's B is the mean over its shares."""
    measured = []
    for number, chain in enumerate(chain for chain in curve.chains if chain.history):
        values = shares_of(chain.history) @ np.array(curve.window) if name == "B" else chain.history[name]
        draw_history(axes, values, chain.thermalization, f"C{number % 10}")
        measured.append(values[chain.thermalization :])
    zoom(axes, np.concatenate(measured))
    axes.set(xlabel="step", ylabel=symbol(name))


def _shares(curve: Curve, axes: "Axes") -> None:
    assert curve.travels
    shares = curve.travels.shares
    axes.bar(curve.travels.baryon_numbers, shares, color=BLUE)
    axes.axhline(1 / len(shares), color=GREY, linestyle="--", linewidth=0.9)
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel=symbol("B"), ylabel="share of the time")


def _histograms(curve: Curve, axes: "Axes") -> None:
    """At each B with its phase, and in grey as the chains have drawn the fields."""
    from matplotlib import colormaps

    drawn = np.concatenate([chain.stored.get("plaquette", []) for chain in curve.chains])
    heights, edges = np.histogram(drawn, _BINS, density=True)
    axes.stairs(heights, edges, fill=True, color=GREY, alpha=0.25, label="all steps")
    points = [point for point in curve.points if point.summary.plaquette]
    points = points[:: 1 + (len(points) - 1) // _MOST_HISTOGRAMS] if points else []
    for point, shade in zip(points, np.linspace(0, 0.9, len(points)), strict=True):
        steps = pooled(point.replicas)
        heights = np.histogram(steps["plaquette"], edges, weights=steps["phase"].real, density=True)[0]
        label = f"{symbol('B')} = {point.baryon_number}"
        axes.plot((edges[1:] + edges[:-1]) / 2, heights, color=colormaps["viridis"](shade), label=label)
    axes.set(xlabel=symbol("plaquette"), ylabel="probability density")
