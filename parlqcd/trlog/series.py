"""An unbiased estimate of e^y from independent unbiased estimates of y.

The stochastic series (Bhanot and Kennedy) is f = 1 + y₁(1 + θ(½ − ρ₂) y₂ (1 + θ(⅓ − ρ₃) y₃ (...))): it
reaches its k-th term with probability 1/k!. With n fractional flavours, e^y = Π_j e^{y/n}, and each factor
has a series of its own in y_i/n.

Which noise goes to which place in which series is arbitrary, so the product is averaged over all ways of
dealing them out. That keeps the mean and the cost, and lets every noise count in every order.
"""

from math import ceil, factorial

import numpy as np

from parlqcd.lattice.random import Stream

_REACH = np.array([1 / factorial(k) for k in range(1, 20)])  # 1/19! is below the smallest uniform number
#: Flavours that deal out their noises together in `signed_exponential`.
_GROUP = 8


def series_lengths(stream: Stream, flavours: int) -> np.ndarray:
    """The number of terms, and so of noises, in the series of each flavour: e − 1 on average."""
    return np.sum(stream.uniform(flavours)[:, None] < _REACH, axis=1)


def stochastic_exponential(y: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The estimate of e^{⟨y⟩} from y[noise, ...], with lengths.sum() noises."""
    # Multiplied out, the series give Σ_k counts[k] × (a product of k different y).
    counts = np.ones(1)
    for length in lengths:
        counts = np.convolve(counts, float(len(lengths)) ** -np.arange(length + 1))
        counts = counts[counts > 1e-200]  # they fall like 1/k!
    # means[k] is the mean of all products of k different y among the first i.
    means = np.zeros((len(counts), *y.shape[1:]), y.dtype)
    means[0] = 1
    k = np.arange(1, len(counts)).reshape(-1, *[1] * (y.ndim - 1))
    for i, value in enumerate(y, start=1):
        means[1:] += k / i * (value * means[:-1] - means[1:])
    return np.tensordot(counts, means, axes=1)


def signed_exponential(y: np.ndarray, lengths: np.ndarray) -> tuple[float, float]:
    """The sign and the logarithm of an estimate of e^{⟨y⟩}, for a real ⟨y⟩ that may be far from zero.

    Multiplied out, many series would overflow or cancel to e^{−2|y|} of their terms. So noises are dealt
    out within small groups of flavours only, which keeps nearly all of the gain.
    """
    groups = np.array_split(lengths, ceil(len(lengths) / _GROUP))
    hands = np.split(y, np.cumsum([group.sum() for group in groups])[:-1])
    factors = [
        stochastic_exponential(hand * len(group) / len(lengths), group)
        for hand, group in zip(hands, groups, strict=True)
    ]
    return float(np.prod(np.sign(factors))), float(np.log(np.abs(factors)).sum())
