"""Expectations over noises of ±σ are finite sums, so the absence of a bias can be seen without statistics."""

from itertools import product
from math import factorial

import numpy as np
import pytest
from numpy.polynomial import polynomial

from parlqcd.analysis.grand.unbiased import MOST_EXTRA, extra_noises, unbiased_exponential

X, NOISE = np.array([0.3 + 0.4j, -0.7, 0.2j, 0.5]), np.array([0.5, 0.3j, -0.4, 0.1])


def exact_series():
    return sum(np.pad(polynomial.polypow(X, k), (0, 3))[:4] / factorial(k) for k in range(30))


@pytest.mark.parametrize("noises", [2, 3, 4])
def test_the_exponential_and_its_derivatives_have_no_bias(noises):
    mean = 0
    for extra in range(11):
        signs = np.array(list(product((1, -1), repeat=noises + extra))).T
        estimates = unbiased_exponential(X[:, None] + NOISE[:, None] * signs[:, None], noises)
        mean += estimates.mean(axis=1) * (1 / factorial(extra + 1) - 1 / factorial(extra + 2))
    np.testing.assert_allclose(mean, exact_series(), rtol=1e-6)


def test_an_exact_sample():
    np.testing.assert_allclose(unbiased_exponential(X[None], 0), exact_series(), rtol=1e-13)


def test_extra_noises_have_the_probabilities_that_the_series_assumes():
    for j in range(1, MOST_EXTRA + 1):
        assert [extra_noises(factor / factorial(j + 1)) for factor in (0.999, 1.001)] == [j, j - 1]
    assert 1 / factorial(MOST_EXTRA + 2) < 2.0**-53
