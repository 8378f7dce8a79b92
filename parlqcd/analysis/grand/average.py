"""Functions of averages over several chains, with errors by the Gamma method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parlqcd.analysis import gamma
from parlqcd.analysis.estimate import Estimate


@dataclass(frozen=True)
class Average:
    """A value, and what each sample adds to it to first order. Arithmetic carries both along."""

    value: Any
    shares: np.ndarray

    # So that a numpy number on the left defers to our operators.
    __array_ufunc__ = None

    @classmethod
    def total(cls, terms: np.ndarray) -> "Average":
        """Σ_i terms[i]."""
        return cls(terms.sum(), terms)

    def __add__(self, other: "Average") -> "Average":
        return Average(self.value + other.value, self.shares + other.shares)

    def __sub__(self, other: "Average") -> "Average":
        return self + -1 * other

    def __mul__(self, other: "Average") -> "Average":
        return function_of(self.value * other.value, (other.value, self.value), (self, other))

    def __rmul__(self, factor: complex) -> "Average":
        return Average(factor * self.value, factor * self.shares)

    def __truediv__(self, other: "Average") -> "Average":
        value = self.value / other.value
        return function_of(value, (1 / other.value, -value / other.value), (self, other))

    def log(self) -> "Average":
        return Average(np.log(self.value), self.shares / self.value)

    def exp(self) -> "Average":
        return Average(np.exp(self.value), np.exp(self.value) * self.shares)

    @property
    def real(self) -> "Average":
        return Average(self.value.real, self.shares.real)

    @property
    def imag(self) -> "Average":
        return Average(self.value.imag, self.shares.imag)


def function_of(value: Any, slopes: Any, averages: Sequence[Average]) -> Average:
    """A function of `averages`, from its value and its derivatives."""
    return Average(value, np.asarray(sum(s * a.shares for s, a in zip(slopes, averages, strict=True))))


def linear(factors: Any, averages: Sequence[Average]) -> Average:
    """Σ_k factors[k]·averages[k]."""
    return function_of(np.dot(factors, [average.value for average in averages]), factors, averages)


class Samples:
    """Where each sample comes from: its distribution, counted from 0, its chain's seed, and its step.

    Chains with one seed use the same random numbers, and are correlated even if their parameters differ. So
    their shares are added step by step. Other chains follow one another. Each error allows for the slow mode
    of the `plaquettes`.
    """

    def __init__(
        self, distributions: np.ndarray, seeds: np.ndarray, steps: np.ndarray, plaquettes: np.ndarray
    ) -> None:
        self._distributions, self._counts = distributions, np.bincount(distributions)
        chains = np.unique(seeds, return_inverse=True)[1]
        steps, self._slots = np.unique(chains * (steps.max() + 1) + steps, return_inverse=True)
        self._spacing = gamma.spacing(steps)
        self._slow_share = gamma.window_share(self._by_step(plaquettes))

    def estimate(self, average: Average) -> Estimate:
        """A real average with its error, and its τ_int in steps."""
        shares = self._by_step(average.shares)
        with gamma.with_slow_mode(self._slow_share):
            found = gamma.derived(average.value, len(shares) * shares)
        return replace(found, tau_int=found.tau_int * self._spacing)

    def _by_step(self, values: np.ndarray) -> np.ndarray:
        """Their deviations from the mean of each distribution, summed over the samples of a seed and step."""
        means = np.bincount(self._distributions, values) / self._counts
        return np.bincount(self._slots, values - means[self._distributions])
