"""The zero of Z(β + b) = Σ_U w(U) e^{b s(U)} nearest to real b, where s = −∂S_g/∂β.

Its real part marks the transition. Its imaginary part falls as 1/V at a first-order one, and stays at a
crossover. Any finite sample has further zeros where Z is within its noise. So a zero counts only if Z
stands clear of the noise on a circle round it: by Rouché's theorem the true Z then has a zero inside.
"""

from collections.abc import Callable, Iterator
from math import hypot

import numpy as np
from scipy import ndimage

from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.grand.average import Average, Samples, function_of

#: Over the spread of s: how far the search goes beyond the ensembles and off the axis, and its step.
_BEYOND, _HIGHEST, _STEP = 2.0, 5.0, 0.2
_CANDIDATES, _NEWTON_STEPS = 5, 30
#: Radii, as shares of Im b, and how many errors |Z| must have all round. Complex noise reaches two errors
#: at one point with probability e⁻⁴, and far more rarely on a whole circle.
_RADII, _SIGMAS = (0.15, 0.3, 0.5, 0.7), 2

Total = Callable[[np.ndarray], Average]


class PartitionFunction:
    """Z(β + b) from the real `weights` of configurations. `total` sums terms into an Average."""

    def __init__(self, weights: np.ndarray, action: np.ndarray, total: Total, samples: Samples) -> None:
        self._signs, self._action, self._total, self._samples = np.sign(weights), action, total, samples
        with np.errstate(divide="ignore"):
            self._logs = np.log(np.abs(weights))

    def nearest_zero(self, lowest: float, highest: float, spread: float) -> tuple[Estimate, Estimate] | None:
        """Re b and Im b, for ensembles from b = `lowest` to `highest` in which s has this `spread`."""
        for start in self._minima(lowest, highest, spread):
            b = self._polished(start, _STEP / spread)
            if b is not None and any(self._encircled(b, radius * b.imag) for radius in _RADII):
                terms = self._terms(b)
                zero = function_of(np.complex128(b), [-1 / (terms @ self._action)], [self._total(terms)])
                return self._samples.estimate(zero.real), self._samples.estimate(zero.imag)
        return None

    def _terms(self, b: complex) -> np.ndarray:
        """Of Z, scaled so that their moduli sum to 1."""
        logs = self._logs + b * self._action
        terms = self._signs * np.exp(logs - logs.real.max())
        return terms / np.abs(terms).sum()

    def _minima(self, lowest: float, highest: float, spread: float) -> Iterator[complex]:
        """Local minima of |Z| on a grid, the nearest to the axis first."""
        real = np.arange(lowest * spread - _BEYOND, highest * spread + _BEYOND, _STEP) / spread
        imaginary = np.arange(0, _HIGHEST, _STEP) / spread
        turns = np.exp(1j * np.outer(imaginary, self._action))
        sizes = np.abs([turns @ self._terms(b) for b in real]).T
        inner = (ndimage.minimum_filter(sizes, 3) == sizes)[1:-1, 1:-1]
        for row, column in np.argwhere(inner)[:_CANDIDATES] + 1:
            yield complex(real[column], imaginary[row])

    def _polished(self, start: complex, step: float) -> complex | None:
        """Newton's method, which must stay near its start."""
        b = start
        for _ in range(_NEWTON_STEPS):
            terms = self._terms(b)
            # A factor e^{b⟨s⟩} has no zeros, and would lead Newton astray.
            change = terms.sum() / (terms @ (self._action - np.abs(terms) @ self._action))
            b -= change
            if not abs(b - start) < 4 * step:
                break
            if abs(change) < 1e-10 * step:
                return b if b.imag > 0 else None
        return None

    def _encircled(self, b: complex, radius: float) -> bool:
        for point in b + radius * np.exp(2j * np.pi * np.arange(12) / 12):
            terms = self._terms(point)
            z = self._total(terms)
            noise = hypot(self._samples.estimate(z.real).error, self._samples.estimate(z.imag).error)
            if not abs(z.value) > _SIGMAS * noise:
                return False
        return True
