"""Unbiased estimates of e^y from independent unbiased estimates y₁, y₂, ... of y.

The stochastic series (Bhanot and Kennedy) is f = 1 + y₁(1 + θ(½ − ρ₂) y₂ (1 + θ(⅓ − ρ₃) y₃ (...))), for
uniform random numbers ρ and the step function θ. It reaches its k-th term with probability 1/k!. With n
fractional flavours, e^y = Π_j e^{y/n}, and each factor has a series of its own in y_i/n.

Such an estimate is now and then far too large, if y is not small, and it then holds a chain for long. The
*long series* has no such tail. It always takes its first terms with their Taylor coefficients, and leaves
only the rest to chance.

Which y_i goes to which place in a series is arbitrary, so every estimate is averaged over all ways of
dealing them out. That keeps the mean and the cost, and lets every noise count in every order.
"""

from dataclasses import dataclass
from math import ceil, factorial

import numpy as np

from parlqcd.lattice.random import Stream
from parlqcd.trlog.product_means import product_means

_REACH = np.array([1 / factorial(k) for k in range(1, 20)])  # 1/19! is below the smallest uniform number
#: Flavours that deal out their noises together in `signed_exponential`.
_GROUP = 8
_NEGLIGIBLE = 1e-200


@dataclass(frozen=True)
class Series:
    """Σ_k coefficients[k] × (the mean of all products of k different ones among `terms` estimates)."""

    terms: int
    coefficients: np.ndarray

    @classmethod
    def long(cls, stream: Stream, least: int) -> "Series":
        """At least `least` terms. After those, the k-th follows the one before with probability 1/k."""
        reach = np.cumprod(1 / np.arange(least + 1, least + 20))
        terms = least + int(np.sum(stream.uniform()[0] < reach))
        taylor = np.cumprod([1, *(1 / np.arange(1, least + 1))])
        coefficients = np.pad(taylor, (0, terms - least), "edge")
        return cls(terms, coefficients[coefficients > _NEGLIGIBLE])

    @classmethod
    def fractional(cls, lengths: np.ndarray) -> "Series":
        """The product of one series for each fractional flavour, of these `series_lengths`."""
        coefficients = np.ones(1)
        for length in lengths:
            coefficients = np.convolve(coefficients, float(len(lengths)) ** -np.arange(length + 1))
            coefficients = coefficients[coefficients > _NEGLIGIBLE]
        return cls(int(lengths.sum()), coefficients)

    def __call__(self, y: np.ndarray) -> np.ndarray:
        """The estimate of e^{⟨y⟩} from y[term, ...]."""
        return np.tensordot(self.coefficients, product_means(y, len(self.coefficients)), axes=1)


def pilots_for(variance: float, terms: int) -> int:
    """The pilots that keep y small enough for a long series, if one has this `variance` in its real part.

    The estimate would be 50 times too large only if their mean were off by 5.7 standard deviations.
    """
    return ceil(variance / (0.22 + 0.055 * min(terms, 32)) ** 2)


def series_lengths(stream: Stream, flavours: int) -> np.ndarray:
    """The number of terms, and so of noises, in the series of each flavour: e − 1 on average."""
    return np.sum(stream.uniform(flavours)[:, None] < _REACH, axis=1)


def signed_exponential(y: np.ndarray, lengths: np.ndarray) -> tuple[float, float]:
    """The sign and the logarithm of a fractional estimate of e^{⟨y⟩}, for a real ⟨y⟩ far from zero.

    Multiplied out, many series would overflow or cancel to e^{−2|y|} of their terms. So noises are dealt
    out within small groups of flavours only, which keeps nearly all of the gain.
    """
    groups = np.array_split(lengths, ceil(len(lengths) / _GROUP))
    hands = np.split(y, np.cumsum([group.sum() for group in groups])[:-1])
    factors = [
        Series.fractional(group)(hand * len(group) / len(lengths))
        for hand, group in zip(hands, groups, strict=True)
    ]
    return float(np.prod(np.sign(factors))), float(np.log(np.abs(factors)).sum())
