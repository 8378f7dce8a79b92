"""Unbiased estimates of e^y from independent unbiased estimates y₁, y₂, ... of y.

The mean m_k of all products of k different y_i is an unbiased estimate of y^k. A series takes a random number
of the y_i, and divides each term of Σ m_k/k! by the probability that it has enough of them for that term.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil
from typing import Any, Protocol

import numpy as np

from parlqcd.trlog.product_means import product_means

#: Gives so many random numbers in (0, 1).
Uniform = Callable[[int], np.ndarray]
#: One more term beyond the least would be less likely than the smallest random number, 2⁻⁵³.
MOST_FURTHER = 17
NEGLIGIBLE = 1e-200


@dataclass(frozen=True)
class Series:
    """Σ_k coefficients[k]·m_k, for so many `terms` y_i."""

    terms: int
    coefficients: np.ndarray

    def __call__(self, y: np.ndarray, **algebra: Any) -> np.ndarray:
        """The estimate of e^{⟨y⟩} from y[term, ...]. The `algebra` is that of `product_means`."""
        return np.tensordot(self.coefficients, product_means(y, len(self.coefficients), **algebra), axes=1)


class RandomSeries(Protocol):
    """A rule for the length of a series."""

    @property
    def mean_terms(self) -> float:
        """About the number of terms that it draws."""

    def draw(self, uniform: Uniform) -> Series:
        """One series."""

    def pilots(self, variance: float) -> int:
        """The pilot noises whose mean keeps y small enough, if the real part of one has this `variance`."""


@dataclass(frozen=True)
class LongSeries:
    """It has at `least` so many terms. The j-th further one follows with the probability 1/(offset + j).

    A series that leaves its first terms to chance is now and then far too large, and holds a chain for long.
    This one has no such tail. With the default offset, `least`, all further terms have one coefficient.
    """

    least: int
    offset: int | None = None

    @property
    def mean_terms(self) -> float:
        return self.least

    @property
    def probabilities(self) -> np.ndarray:
        """Those of at least 1, 2, ... further terms."""
        return np.cumprod(1 / ((self.offset or self.least) + np.arange(1, MOST_FURTHER + 1)))

    def draw(self, uniform: Uniform) -> Series:
        return self.of_length(self.least + int(np.sum(uniform(1)[0] < self.probabilities)))

    def of_length(self, terms: int) -> Series:
        """The series that has drawn so many terms."""
        coefficients = np.cumprod([1, *(1 / np.arange(1, terms + 1))])
        coefficients[self.least + 1 :] /= self.probabilities[: terms - self.least]
        return Series(terms, coefficients[coefficients > NEGLIGIBLE])

    def pilots(self, variance: float) -> int:
        """The estimate would be 50 times too large only if their mean were off by 5.7 standard deviations."""
        return max(1, ceil(variance / (0.22 + 0.055 * min(self.least, 32)) ** 2))


def series_of_stored_noises(least: int) -> LongSeries:
    """That of the harmonics that are measured for reweighting. Stored runs fix its offset."""
    return LongSeries(least, offset=1)
