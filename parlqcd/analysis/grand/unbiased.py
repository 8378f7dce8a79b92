"""e^x without bias, from independent unbiased estimates x_i of a power series x.

Half of the noises give a pilot x̄. With y_i = x_i − x̄ from the other half,

    e^x ≈ e^{x̄} Σ_k m_k / k!,        m_k = the mean of all products of k different y_i.

Then the halves change places. A half of n noises ends the sum at k = n, and so would leave a bias. Hence a
configuration gets at least j extra noises with probability 1/(j + 1)!, and the term k = n + j is divided by
that probability. Nothing here depends on x, so Taylor coefficients and Fourier sums are unbiased as well.
"""

from math import factorial

import numpy as np

from parlqcd.analysis.grand import series

#: One more would be less likely than the smallest uniform random number, 2⁻⁵³.
MOST_EXTRA = 17


def extra_noises(uniform: float) -> int:
    """How many a configuration gets, for a random number in (0, 1): e − 2 on average."""
    return sum(bool(uniform < _reach(j)) for j in range(1, MOST_EXTRA + 1))


def unbiased_exponential(x: np.ndarray, noises: int) -> np.ndarray:
    """From x[sample, power, ...]: `noises` samples and the extra ones, or one exact sample if it is 0."""
    if noises == 0:
        return series.exponential(x[0])
    first, second, extra = np.split(x, [noises // 2, noises])
    return (_about(first.mean(axis=0), second, extra) + _about(second.mean(axis=0), first, extra)) / 2


def _reach(extra: int) -> float:
    return 1 / factorial(max(extra, 0) + 1)


def _about(pilot: np.ndarray, half: np.ndarray, extra: np.ndarray) -> np.ndarray:
    # terms[k] is m_k/k! among the first i noises.
    terms = np.zeros((len(half) + len(extra) + 1, *pilot.shape), pilot.dtype)
    terms[0, 0] = 1
    for i, y in enumerate(np.concatenate([half, extra]) - pilot, start=1):
        for k in range(i, 0, -1):
            terms[k] += (series.product(y, terms[k - 1]) - k * terms[k]) / i
    total = sum(term / _reach(k - len(half)) for k, term in enumerate(terms))
    return series.product(series.exponential(pilot), np.asarray(total))
