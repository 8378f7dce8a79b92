import numpy as np
from scipy.signal import lfilter

from tools.src.benchmark.time_to_error import variance_per_step


def chains(correlation, noise, seed):
    """R_{B+1} over R_B is 0.01(1 + noise·x) for a Gaussian x, and the phase is ½."""
    x = lfilter(
        [(1 - correlation**2) ** 0.5], [1, -correlation], np.random.default_rng(seed).normal(size=(3, 4000))
    )
    return [(0.005 * (1 + noise * one), np.full(len(one), 0.5)) for one in x]


def test_the_variance_of_a_step_has_the_autocorrelation_and_an_honest_error():
    slow, noisy = map(variance_per_step, [chains(0.5, 1.0, 1), chains(0.0, 2.0, 2)])
    assert abs(slow.value - 3) < 4 * slow.error < 1
    assert abs(noisy.value - 4) < 4 * noisy.error < 1
