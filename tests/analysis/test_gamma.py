import numpy as np
import pyerrors
import pytest

from parlqcd.analysis import gamma
from tests.analysis.histories import ar1


@pytest.mark.parametrize("steps", [2, 7, 64, 85])
def test_autocovariance_is_the_direct_sum(steps):
    x = np.random.default_rng(1).normal(size=steps)
    direct = [np.mean(x[: steps - t] * x[t:]) for t in range(steps // 2)]
    np.testing.assert_allclose(gamma.autocovariance(x), direct, atol=1e-13)


@pytest.mark.parametrize("steps", [12, 200, 5001])
@pytest.mark.parametrize("tau_int", [0.5, 3, 20])
def test_agrees_with_pyerrors(steps, tau_int):
    rng = np.random.default_rng(2)
    b = 2 + 0.3 * ar1(rng, steps, tau_int)
    a = b * (1 + 0.1 * ar1(rng, steps, tau_int)) + 0.5
    obs_a, obs_b = (pyerrors.Obs([series], ["run"]) for series in (a, b))
    for ours, theirs in [(gamma.mean(a), obs_a), (gamma.ratio(a, b), obs_a / obs_b)]:
        theirs.gamma_method(S=gamma.WINDOW_FACTOR)
        expected = (theirs.value, theirs.dvalue, theirs.e_tauint["run"])
        assert (ours.value, ours.error, ours.tau_int) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("tau_int", [0.5, 4, 25])
def test_finds_a_known_autocorrelation_time(tau_int):
    steps = 200_000
    found = gamma.mean(ar1(np.random.default_rng(3), steps, tau_int))
    # Madras and Sokal: δτ/τ = √((4W + 2)/N), and the window is near 8τ.
    scatter = np.sqrt((32 * tau_int + 2) / steps)
    assert found.tau_int == pytest.approx(tau_int, rel=4 * scatter)
    assert found.error == pytest.approx(np.sqrt(2 * tau_int / steps), rel=4 * scatter / 2)
    assert abs(found.value) < 4 * found.error


def test_the_error_of_a_ratio_is_its_scatter_over_replicas():
    rng, replicas = np.random.default_rng(4), 400
    pulls = []
    for _ in range(replicas):
        weight = 1 + 0.8 * ar1(rng, 4000, 5)
        found = gamma.ratio((3 + ar1(rng, 4000, 5)) * weight, weight)
        pulls.append((found.value - 3) / found.error)
    assert np.std(pulls) == pytest.approx(1, abs=4 / np.sqrt(2 * replicas))


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_any_scale(scale):
    x = ar1(np.random.default_rng(5), 500, 3)
    assert gamma.mean(scale * x).error / scale == pytest.approx(gamma.mean(x).error)
