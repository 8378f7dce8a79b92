from itertools import permutations

import numpy as np
import pytest

from parlqcd.lattice.random import Purpose, Stream
from parlqcd.trlog.series import series_lengths, stochastic_exponential


def nested(y):
    """1 + y₁(1 + y₂(1 + ...))."""
    return 1 + y[0] * nested(y[1:]) if len(y) else 1


def test_it_is_the_product_of_series_averaged_over_all_dealings():
    y, lengths = np.random.default_rng(1).normal(size=6), np.array([1, 3, 2])
    products = [
        np.prod([nested(part / 3) for part in np.split(np.array(order), [1, 4])]) for order in permutations(y)
    ]
    assert stochastic_exponential(y, lengths) == pytest.approx(np.mean(products), rel=1e-13)


def test_a_series_takes_e_minus_one_noises():
    lengths = series_lengths(Stream(1, Purpose.SERIES_LENGTH), 200_000)
    assert abs(lengths.mean() - (np.e - 1)) < 4 * lengths.std() / np.sqrt(len(lengths))


@pytest.mark.parametrize("flavours", [1, 4])
def test_the_mean_is_the_exponential(flavours):
    x, spread, rng = np.array([-1.0, 0.0, 0.7]), 1.0, np.random.default_rng(2)
    draws = series_lengths(Stream(1, Purpose.SERIES_LENGTH), 20_000 * flavours).reshape(-1, flavours)
    values = np.array([stochastic_exponential(x + spread * rng.normal(size=(n.sum(), 3)), n) for n in draws])
    errors = values.std(axis=0) / np.sqrt(len(values))
    assert (abs(values.mean(axis=0) - np.exp(x)) < 4 * errors).all()
    # Exponentiating the mean of the noises would be too large by about this much.
    assert (4 * errors < np.exp(x) * np.expm1(spread**2 / (2 * (np.e - 1) * flavours))).all()
