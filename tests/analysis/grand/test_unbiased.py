"""Expectations over noises of ±σ are finite sums, so the absence of a bias can be seen without statistics."""

from functools import partial
from itertools import product
from math import factorial

import numpy as np
import pytest
from numpy.polynomial import polynomial

from parlqcd.analysis.grand.windings import unbiased_exponential
from parlqcd.trlog.stochastic_series import MOST_FURTHER, series_of_stored_noises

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
    for j in range(1, MOST_FURTHER + 1):
        for factor, further in (0.999, j), (1.001, j - 1):
            uniform = partial(np.full, fill_value=factor / factorial(j + 1))
            assert series_of_stored_noises(6).draw(uniform).terms == 6 + further
    assert 1 / factorial(MOST_FURTHER + 2) < 2.0**-53
