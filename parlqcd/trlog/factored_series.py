"""The series of the paper, which splits the exponential into n factors: e^y = Π e^{y/n}.

Each factor is f = 1 + y₁(1 + t₂y₂(1 + t₃y₃(...))) in estimates of y/n, where t_k is 1 with the probability
1/k and otherwise 0 (Bhanot and Kennedy). Which estimate goes to which place is arbitrary, so the product is
averaged over all ways of dealing them out. That makes it a `Series`, with the same mean and cost.
"""

from dataclasses import dataclass
from math import ceil, e, factorial

import numpy as np

from parlqcd.trlog.stochastic_series import NEGLIGIBLE, Series, Uniform

#: The probabilities of at least 1, 2, ... terms. 1/19! is below the smallest random number.
_PROBABILITIES = np.array([1 / factorial(k) for k in range(1, 20)])
#: The factors that deal out their estimates together in `signed_exponential`.
_GROUP = 8


@dataclass(frozen=True)
class FactoredSeries:
    """A `RandomSeries` with so many `factors`."""

    factors: int

    @property
    def mean_terms(self) -> float:
        return (e - 1) * self.factors

    def lengths(self, uniform: Uniform) -> np.ndarray:
        """The number of terms in each factor."""
        return np.sum(uniform(self.factors)[:, None] < _PROBABILITIES, axis=1)

    def draw(self, uniform: Uniform) -> Series:
        return multiplied(self.lengths(uniform))

    def pilots(self, variance: float) -> int:
        """It needs far more than a long series."""
        return max(2, min(1000, round(10 * variance / self.factors**0.5)))


def multiplied(lengths: np.ndarray) -> Series:
    """The product of factors with these numbers of terms."""
    coefficients = np.ones(1)
    for length in lengths:
        coefficients = np.convolve(coefficients, float(len(lengths)) ** -np.arange(length + 1))
        coefficients = coefficients[coefficients > NEGLIGIBLE]
    return Series(int(lengths.sum()), coefficients)


def signed_exponential(y: np.ndarray, lengths: np.ndarray) -> tuple[float, float]:
    """The sign and the logarithm of the estimate, for a real ⟨y⟩ far from zero.

    Multiplied out, many factors would overflow or cancel to e^{−2|y|} of their terms. So the estimates are
    dealt out within small groups of factors only, which keeps nearly all of the gain.
    """
    groups = np.array_split(lengths, ceil(len(lengths) / _GROUP))
    hands = np.split(y, np.cumsum([group.sum() for group in groups])[:-1])
    factors = [
        multiplied(group)(hand * len(group) / len(lengths)) for hand, group in zip(hands, groups, strict=True)
    ]
    return float(np.prod(np.sign(factors))), float(np.log(np.abs(factors)).sum())
