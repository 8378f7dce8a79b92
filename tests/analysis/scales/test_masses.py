"""Fitted masses against the truth of made-up spectra."""

import numpy as np
import pytest

from parlqcd.analysis.derived import average_of
from parlqcd.analysis.scales.masses import Hadron
from tests.analysis.scales.spectra import correlator


def hadron(name, seed, steps, extent, mass, **spectrum):
    values = correlator(
        np.random.default_rng(seed), steps, extent, mass, baryon=name == "nucleon", **spectrum
    )
    return Hadron(name, average_of(values, np.ones(steps)), "partner" in spectrum)


@pytest.mark.parametrize(
    ("name", "mass", "spectrum"),
    [
        ("pion", 0.5, {}),
        ("nucleon", 1.2, {"growth": 0.3}),
        ("rho", 1.0, {"growth": 0.2, "partner": 0.7, "excited": 0.5}),
        ("nucleon", 1.4, {"growth": 0.2, "partner": 0.7, "excited": 0.5}),
    ],
)
@pytest.mark.slow
def test_the_errors_cover_the_scatter_and_the_excited_states(name, mass, spectrum):
    fits = [hadron(name, seed, 200, 32, mass, **spectrum).fit for seed in range(40)]
    values, errors = np.transpose([(fit.estimate.value, fit.estimate.error) for fit in fits if fit])
    assert len(values) >= 34
    assert 0.4 < np.sqrt(np.mean(((values - mass) / errors) ** 2)) < 1.2
    assert np.median(errors) < 0.04 * mass


def test_a_staggered_nucleon_has_a_mass_on_sixteen_time_slices():
    spectrum = {"growth": 0.7, "partner": 0.7, "excited": 0.5, "noise": 0.04}
    fits = [hadron("nucleon", seed, 400, 16, 2.4, **spectrum).fit for seed in range(10)]
    values, errors = np.transpose([(fit.estimate.value, fit.estimate.error) for fit in fits if fit])
    assert len(values) >= 5
    assert np.abs((values - 2.4) / errors).max() < 4
    assert np.median(errors) < 0.15


@pytest.mark.parametrize(
    ("name", "spectrum"), [("pion", {}), ("nucleon", {}), ("nucleon", {"partner": 1e-30})]
)
def test_one_state_has_its_mass_at_all_times(name, spectrum):
    times, masses = hadron(name, 1, 50, 16, 0.7, excited=0, noise=1e-7, **spectrum).effective_mass
    assert len(times) >= 6
    np.testing.assert_allclose(masses.values, 0.7, rtol=1e-6)


def test_an_effective_mass_has_the_error_of_its_scatter():
    found = [hadron("pion", seed, 200, 16, 0.5).effective_mass[1].estimates[6] for seed in range(100)]
    scatter = np.std([one.value for one in found]) / np.mean([one.error for one in found])
    assert abs(scatter - 1) < 4 / np.sqrt(200)


def test_no_mass_without_a_plateau_or_without_measurements():
    assert not any(hadron("pion", seed, 200, 12, 0.5).fit for seed in range(10))
    assert not any(hadron("pion", 1, steps, 32, 0.5).fit for steps in (1, 2, 5))
    assert not hadron("nucleon", 1, 200, 2, 0.5).fit
