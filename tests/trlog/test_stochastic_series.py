from itertools import permutations
from math import factorial

import numpy as np
import pytest

from parlqcd.lattice.random import Purpose, Stream
from parlqcd.trlog.factored_series import FactoredSeries, multiplied
from parlqcd.trlog.stochastic_series import LongSeries


def nested(y):
    """1 + y₁(1 + y₂(1 + ...))."""
    return 1 + y[0] * nested(y[1:]) if len(y) else 1


def test_it_is_the_product_of_series_averaged_over_all_dealings():
    y, lengths = np.random.default_rng(1).normal(size=6), np.array([1, 3, 2])
    products = [
        np.prod([nested(part / 3) for part in np.split(np.array(order), [1, 4])]) for order in permutations(y)
    ]
    assert multiplied(lengths)(y) == pytest.approx(np.mean(products), rel=1e-13)


def test_a_series_takes_e_minus_one_noises():
    lengths = FactoredSeries(200_000).lengths(Stream(1, Purpose.SERIES_LENGTH).uniform)
    assert abs(lengths.mean() - (np.e - 1)) < 4 * lengths.std() / np.sqrt(len(lengths))


@pytest.mark.parametrize("factors", [1, 4])
def test_the_mean_is_the_exponential(factors):
    x, spread, rng = np.array([-1.0, 0.0, 0.7]), 1.0, np.random.default_rng(2)
    draws = (
        FactoredSeries(20_000 * factors)
        .lengths(Stream(1, Purpose.SERIES_LENGTH).uniform)
        .reshape(-1, factors)
    )
    values = np.array([multiplied(n)(x + spread * rng.normal(size=(n.sum(), 3))) for n in draws])
    errors = values.std(axis=0) / np.sqrt(len(values))
    assert (abs(values.mean(axis=0) - np.exp(x)) < 4 * errors).all()
    # Exponentiating the mean of the noises would be too large by about this much.
    assert (4 * errors < np.exp(x) * np.expm1(spread**2 / (2 * (np.e - 1) * factors))).all()


@pytest.mark.parametrize("least", [1, 4])
def test_the_long_series_is_unbiased_where_its_first_terms_alone_are_not(least):
    x, rng = np.array([-1.0, 1.0]) * (least + 1) / 2, np.random.default_rng(2)
    draws = [LongSeries(least).draw(Stream(1, Purpose.SERIES_LENGTH, i).uniform) for i in range(6000)]
    values = np.array([series(x + 0.5 * rng.normal(size=(series.terms, 2))) for series in draws])
    errors, cut = (
        values.std(axis=0) / np.sqrt(len(values)),
        sum(x**k / factorial(k) for k in range(least + 1)),
    )
    assert (abs(values.mean(axis=0) - np.exp(x)) < 4 * errors).all()
    assert (4 * errors < abs(cut - np.exp(x))).all()


@pytest.mark.parametrize("terms", [4, 8, 16, 32])
def test_a_pilot_that_is_far_off_gives_no_huge_estimate(terms):
    # The variance that KNMC aims for, and the pilots' mean too high by four standard deviations.
    variance, rng = 0.2 * terms, np.random.default_rng(3)
    y = -4 * np.sqrt(variance / LongSeries(terms).pilots(variance))

    def largest(draws):
        return max(
            np.quantile(abs(s(rng.normal(y, variance**0.5, (s.terms, 200)))), 0.9) for s in draws
        ) / np.exp(y)

    streams = [Stream(1, Purpose.SERIES_LENGTH, i) for i in range(40)]
    assert largest(LongSeries(terms).draw(stream.uniform) for stream in streams) < 30
    if terms < 32:  # One pilot and a few factors, with as many noises, do give them.
        y = -4 * np.sqrt(variance)
        assert largest(FactoredSeries(max(3, round(terms / 1.7))).draw(s.uniform) for s in streams) > 30
