"""e^x without bias, from independent unbiased estimates x_i of a power series x.

Half of the noises give a pilot x̄. With y_i = x_i − x̄ from the other half,

    e^x ≈ e^{x̄} Σ_k m_k / k!,        m_k = the mean of all products of k different y_i.

Then the halves change places. A half of n noises ends the sum at k = n, and so would leave a bias. Hence a
configuration gets at least j extra noises with probability 1/(j + 1)!, and the term k = n + j is divided by
that probability. Nothing here depends on x, so Taylor coefficients and Fourier sums are unbiased as well.
"""

from math import factorial

import numpy as np

from parlqcd.analysis.grand import power_series
from parlqcd.trlog.product_means import product_means

#: One more would be less likely than the smallest uniform random number, 2⁻⁵³.
MOST_EXTRA = 17


def extra_noises(uniform: float) -> int:
    """How many a configuration gets, for a random number in (0, 1): e − 2 on average."""
    return sum(bool(uniform < _reach(j)) for j in range(1, MOST_EXTRA + 1))


def unbiased_exponential(x: np.ndarray, noises: int) -> np.ndarray:
    """From x[sample, power, ...]: `noises` samples and the extra ones, or one exact sample if it is 0."""
    if noises == 0:
        return power_series.exponential(x[0])
    first, second, extra = np.split(x, [noises // 2, noises])
    return (_about(first.mean(axis=0), second, extra) + _about(second.mean(axis=0), first, extra)) / 2


def _reach(extra: int) -> float:
    return 1 / factorial(max(extra, 0) + 1)


def _about(pilot: np.ndarray, half: np.ndarray, extra: np.ndarray) -> np.ndarray:
    y, one = np.concatenate([half, extra]) - pilot, np.zeros_like(pilot)
    one[0] = 1

    def times(sample: np.ndarray, stack: np.ndarray) -> np.ndarray:
        return power_series.product(sample[:, None], stack.swapaxes(0, 1)).swapaxes(0, 1)

    taylor = np.cumprod([1, *(1 / np.arange(1, len(y) + 1))])
    coefficients = taylor / [_reach(k - len(half)) for k in range(len(y) + 1)]
    total = np.tensordot(coefficients, product_means(y, len(y) + 1, one, times), axes=1)
    return power_series.product(power_series.exponential(pilot), total)
