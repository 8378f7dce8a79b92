"""The van der Waals fluid at T = 0.9 T_c, whose coexistence is known."""

import numpy as np
import pytest
from scipy.optimize import fsolve

from parlqcd.analysis.curves import maxwell


def chemical_potential(n, temperature=0.9):
    return 8 * temperature / 3 * (np.log(n / (3 - n)) + 3 / (3 - n)) - 6 * n


def pressure(n):
    return 8 * 0.9 * n / (3 - n) - 3 * n**2


# Equal pressure and equal μ: no areas are involved.
GAS, LIQUID = fsolve(lambda n: [np.ptp(pressure(n)), np.diff(chemical_potential(n))[0]], [0.4, 1.7])
EXACT = np.array([chemical_potential(GAS), GAS, LIQUID])


def construct(n, mu, error):
    errors = np.full(len(n), error)
    found = maxwell.coexistence(n, mu, errors, maxwell.clearest_fall(n, mu, errors))
    if found is None:
        return None
    values, spreads = np.array([(x.value, x.error) for x in (found.mu, found.lower, found.upper)]).T
    return values, spreads, np.array(found.interpolation[:3])


def test_a_fine_curve_gives_the_textbook_values():
    n = np.linspace(0.2, 2, 200)
    values, _, _ = construct(n, chemical_potential(n), 1e-5)
    np.testing.assert_allclose([GAS, LIQUID], [0.4257, 1.6573], atol=1e-4)
    np.testing.assert_allclose(values, EXACT, atol=1.8 / maxwell.CELLS)


@pytest.mark.parametrize("n", [np.linspace(0.3, 1.9, 9), np.array([0.3, 0.4, 0.6, 0.9, 1.1, 1.5, 1.6, 1.9])])
def test_the_interpolation_error_is_the_bias_of_a_coarse_curve(n):
    values, _, shifts = construct(n, chemical_potential(n), 1e-5)
    np.testing.assert_allclose(shifts[1:], abs(values - EXACT)[1:], rtol=0.3)


def test_a_steep_rise_from_the_origin_leaves_the_interpolation_error_alone():
    n = np.linspace(0.3, 1.9, 9)
    values, _, shifts = construct(np.append(0, n), np.append(0, chemical_potential(n) + 10), 1e-5)
    np.testing.assert_allclose(shifts[1:], abs(values - EXACT)[1:], rtol=0.3)


def test_the_errors_are_the_scatter_over_experiments(monkeypatch):
    monkeypatch.setattr(maxwell, "RESAMPLES", 100)
    monkeypatch.setattr(maxwell, "CELLS", 1000)
    rng, experiments, n = np.random.default_rng(1), 200, np.linspace(0.25, 1.9, 16)
    noiseless = construct(n, chemical_potential(n), 1e-5)[0]
    found = np.array(
        [construct(n, rng.normal(chemical_potential(n), 0.01), 0.01) for _ in range(experiments)]
    )
    pulls = (found[:, 0] - noiseless) / found[:, 1]
    np.testing.assert_allclose(pulls.std(axis=0), 1, atol=4 / np.sqrt(2 * experiments))
    np.testing.assert_allclose(pulls.mean(axis=0), 0, atol=4 / np.sqrt(experiments))


def test_noise_on_a_flat_curve_is_no_s_shape():
    rng, n, trials = np.random.default_rng(2), np.arange(20.0), 3000
    alarms = sum(
        maxwell.clearest_fall(n, rng.normal(size=20), np.ones(20)).significant for _ in range(trials)
    )
    expected = 0.00135 * trials
    assert alarms < expected + 4 * np.sqrt(expected)


def test_there_is_none_above_the_critical_temperature():
    n = np.linspace(0.2, 2, 30)
    assert not maxwell.clearest_fall(n, chemical_potential(n, 1.02), np.full(30, 1e-6)).significant


@pytest.mark.parametrize(("first", "last"), [(0.5, 2.0), (0.2, 1.55)])
def test_a_boundary_beyond_the_points_is_not_guessed(first, last):
    n = np.linspace(first, last, 20)
    assert construct(n, chemical_potential(n), 1e-3) is None


def test_of_two_loops_the_clearer_one_is_taken():
    n = np.arange(9.0)
    values, _, _ = construct(n, np.array([0, 2, 1, 3, 5, 9, 6, 10, 12.0]), 1e-3)
    np.testing.assert_allclose(values, [7.5, 4.625, 6.375], atol=8 / maxwell.CELLS)
