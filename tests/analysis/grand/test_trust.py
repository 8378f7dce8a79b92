"""The errors, and the warnings."""

import numpy as np
import pytest

from parlqcd.analysis.grand.average import Average, Samples
from parlqcd.analysis.grand.methods.fugacity import Fugacity
from parlqcd.analysis.grand.methods.lee_yang import PartitionFunction
from parlqcd.analysis.grand.methods.multi import Multi
from parlqcd.analysis.grand.methods.taylor import Taylor
from parlqcd.analysis.grand.point import Fault
from tests.analysis.grand import model
from tests.analysis.grand.model import assert_agrees, ensemble, pool
from tests.analysis.histories import ar1


def test_errors_include_those_of_joining_the_ensembles():
    """Each ensemble lies in one phase, so nearly all of the error comes from Z₁/Z₂."""
    pulls, expected = [], model.exact(0, 0)["plaquette"]
    for seed in range(0, 240, 2):
        joined = pool(ensemble(seed, 400, -0.8, harmonics=3), ensemble(seed + 1, 400, 0.8, harmonics=3))
        weights = joined.expansion(0, 0)[0].real
        found = joined.samples.estimate(joined.moments(weights)["plaquette"] / joined.total(weights))
        pulls.append((found.value - expected) / found.error)
    assert abs(np.mean(pulls)) < 4 / np.sqrt(len(pulls))
    assert abs(np.std(pulls) - 1) < 4 / np.sqrt(2 * len(pulls))


def test_chains_with_one_seed_are_not_taken_as_independent():
    once = ensemble(1, 500)
    assert Fugacity(pool(once, once)).z_ratio.error == pytest.approx(Fugacity(pool(once)).z_ratio.error)


def test_ensembles_that_do_not_overlap_are_noticed():
    def bridge(beta):
        return pool(ensemble(1, 300, -beta), ensemble(2, 300, beta)).normalization.bridge

    assert bridge(2.5) < 1 < 100 < bridge(0.1)


def test_faults_set_in_as_mu_grows():
    """The harmonics diverge at μ = −3 ln H = 6.4."""
    samples = pool(ensemble(1, 2000))
    direct, sectors, taylor = Multi(samples), Fugacity(samples), Taylor(samples)
    assert not direct.at(1).faults
    assert Multi(pool(*samples.ensembles, beta=3)).at(1).faults == [Fault.OVERLAP]
    assert (direct.at(6.5).faults, "plaquette" in direct.at(6.5).results) == ([Fault.HARMONICS], False)
    assert {Fault.HARMONICS, Fault.SECTORS} <= set(sectors.at(500).faults)
    assert not sectors.at(500).results
    assert Fault.TAYLOR in taylor.at(3).faults


def test_a_truncated_sum_over_sectors_warns_before_it_misleads():
    samples = pool(ensemble(1, 2000))
    direct, sectors = Multi(samples), Fugacity(samples)
    for mu in (3, 4, 5, 5.5):
        point, whole = sectors.at(mu), direct.at(mu).results["baryon_number"]
        misleads = abs(point.results["baryon_number"].value - whole.value) > whole.error
        assert (Fault.SECTORS in point.faults) >= misleads
        assert (mu < 5) <= (not point.faults)
    assert misleads


def test_sectors_that_rest_on_few_samples_are_marked():
    long, short = (Fugacity(pool(ensemble(1, count))) for count in (2000, 60))
    assert [method.tables()["sectors"][0]["poor_overlap"] for method in (long, short)] == [False, True]
    assert not long.warnings
    assert short.warnings[0].startswith("weak signal")


def test_the_truncation_estimate_bounds_what_few_harmonics_miss():
    few, many = (pool(ensemble(1, 300, harmonics=count)).windings for count in (4, 16))
    for mu in (1.0, 3.0):
        missed = np.sqrt(np.mean((few.log_ratio(np.array([mu])) - many.log_ratio(np.array([mu]))) ** 2))
        assert missed < few.truncation(mu) < 30 * missed


def test_a_sector_in_the_numerical_floor_is_withheld():
    rough = ensemble(1, 100)
    rough.columns["harmonics_error"][...] = 0.01
    method = Fugacity(pool(rough))
    assert np.isnan(method.z_ratio.value)
    assert "limited by numerical error" in method.warnings[0]


def test_the_noise_of_a_weight_does_not_hide_a_slow_mode():
    """The mean is 0. The automatic window alone gives 1.4 here."""
    pulls, count = [], 6000
    for seed in range(200):
        rng = np.random.default_rng([seed, 3])
        slow = ar1(rng, count, 30)
        samples = Samples(np.zeros(count, int), np.zeros(count, int), np.arange(count), slow)
        found = samples.estimate(Average.total((0.2 * slow + rng.normal(size=count)) / count))
        pulls.append(found.value / found.error)
    assert abs(np.sqrt(np.mean(np.square(pulls))) - 1) < 4 / np.sqrt(2 * len(pulls))


def zero_of(action):
    count = len(action)
    samples = Samples(np.zeros(count, int), np.zeros(count, int), np.arange(count), action)
    return PartitionFunction(np.ones(count), action, Average.total, samples).nearest_zero(0, 0, action.std())


@pytest.mark.parametrize("share", [0.5, 0.2])
def test_the_zero_of_two_peaks(share):
    """Z = [1 − share + share·e^{10b}] e^{2b²}."""
    rng = np.random.default_rng(1)
    real, imaginary = zero_of(10 * (rng.random(5000) < share) + 2 * rng.normal(size=5000))
    assert_agrees(real, np.log((1 - share) / share) / 10, 0.006)
    assert_agrees(imaginary, np.pi / 10, 0.006)


def test_one_peak_has_no_zero():
    assert [zero_of(np.random.default_rng(seed).normal(size=1000)) for seed in range(20)] == [None] * 20
