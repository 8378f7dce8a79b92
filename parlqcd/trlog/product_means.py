"""Unbiased estimates of the powers of a mean, from independent samples."""

from collections.abc import Callable

import numpy as np


def product_means(
    samples: np.ndarray,
    count: int,
    one: np.ndarray | float = 1.0,
    times: Callable[[np.ndarray, np.ndarray], np.ndarray] = np.multiply,
) -> np.ndarray:
    """For each k < `count`, the mean of all products of k different ones of samples[i, ...].

    `times` multiplies one sample with a stack of others, and `one` is its unit.
    """
    means = np.zeros((count, *samples.shape[1:]), samples.dtype)
    means[0] = one
    k = np.arange(1, count).reshape(-1, *[1] * (samples.ndim - 1))
    for i, sample in enumerate(samples, start=1):  # means[k] is then that among the first i.
        means[1:] += k / i * (times(sample, means[:-1]) - means[1:])
    return means
