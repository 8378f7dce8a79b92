"""A smooth function of the plaquette in the logarithm of a chain's weight (see docs/windows.md)."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Lift:
    """The quadratic B-spline with these `heights` at the plaquettes start, start + spacing, ...

    It is constant beyond them. Every gauge force asks for its slope, so it is in plain Python.
    """

    start: float
    spacing: float
    heights: Sequence[float]

    def value(self, plaquette: float) -> float:
        """What it adds to the logarithm of the weight."""
        t, height, rise, bend = self._piece(plaquette)
        return height + t * rise + (t * t + 0.25) * bend / 2

    def slope(self, plaquette: float) -> float:
        """Its derivative."""
        t, _, rise, bend = self._piece(plaquette)
        return (rise + t * bend) / self.spacing

    def _piece(self, plaquette: float) -> tuple[float, float, float, float]:
        """The distance from the nearest knot, and the height there with its first and second difference."""
        place, last = (plaquette - self.start) / self.spacing, len(self.heights) - 1
        knot = round(place)
        before, here, after = (self.heights[min(max(knot + side, 0), last)] for side in (-1, 0, 1))
        return place - knot, here, (after - before) / 2, before - 2 * here + after


def umbrella(centre: float, width: float) -> Lift:
    """A Gaussian weight of this `width`, which draws the plaquette to `centre` from 20 widths away."""
    return Lift(centre - 24 * width, 4 * width, [2 - (4.0 * knot) ** 2 / 2 for knot in range(-6, 7)])
