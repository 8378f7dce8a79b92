"""The diagonal Padé approximant of the logarithm, in partial fractions.

ln(z/z₀) = ∫₀¹ dt (z − z₀)/(z₀ + t(z − z₀)), and Gauss-Legendre quadrature with n nodes turns this
integral into the [n/n] approximant about z₀.
"""

from functools import lru_cache
from math import ceil, log, pi, sqrt

import numpy as np


class Pade:
    """ln z ≈ constant + Σ_i weights[i]/(z + shifts[i]), with equal errors at `lowest` and `highest`."""

    def __init__(self, order: int, lowest: float, highest: float) -> None:
        centre = sqrt(lowest * highest)
        nodes, node_weights = _gauss_legendre(order)
        self.order = order
        self.shifts = centre * (1 - nodes) / nodes
        self.weights = -centre * node_weights / nodes**2
        self.constant = log(centre) + float(np.sum(node_weights / nodes))
        #: The largest error between `lowest` and `highest`.
        self.error = 2 * pi * _gain(lowest, highest) ** (2 * order + 1)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        """The approximation of ln z."""
        return self.constant + (self.weights / (z[..., None] + self.shifts)).sum(axis=-1)


@lru_cache(maxsize=16)
def _gauss_legendre(order: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def _gain(lowest: float, highest: float) -> float:
    root = (highest / lowest) ** 0.25
    return (root - 1) / (root + 1)


def order_for(error: float, lowest: float, highest: float) -> int:
    """The lowest order whose error on the range is below `error`."""
    return max(1, ceil((log(error / (2 * pi)) / log(_gain(lowest, highest)) - 1) / 2))
