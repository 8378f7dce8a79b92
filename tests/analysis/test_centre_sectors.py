"""Chains that sample a centre-invariant weight w times the centre factor, in some of the Z(3) sectors."""

from dataclasses import replace

import numpy as np
import pytest

from parlqcd.analysis.centre_sectors import centre_weights
from parlqcd.analysis.replicas import Replica, at_place, merge
from parlqcd.analysis.summary import summarize
from parlqcd.analysis.trial_prediction import Prediction
from parlqcd.gauge.su3 import CENTRE
from parlqcd.sampling.dynamics.guide import log_centre_factor
from tests.analysis.histories import centre_history, hmc_history

#: In w, |P| is uniform from 0 to 1. Z_{B+1}/Z_B is ⟨|P|³⟩, and Z_{B−1}/Z_B is ⟨1 + |P|⟩.
EXACT = {"polyakov_abs": 0.5, "mu_baryon": np.log(4), "mu_down": np.log(1.5), "condensate": 0.5}
STUCK, FREE, RARE, ELSEWHERE = (1, 0, 0), (1, 1, 1), (1, 0.1, 2), (0, 1, 0)


def replica(steps, seed, rates, centre=1.0, **more):
    history = centre_history(steps, seed, rates, centre, **more)
    return Replica(str(seed), seed, history, 0, size=(1, 1, 1, 1), baryon_number=1, centre=centre)


def pulls(summary, exact=EXACT):
    return np.array([(summary.estimates[n].value - x) / summary.estimates[n].error for n, x in exact.items()])


@pytest.mark.parametrize("rates", [STUCK, RARE, ELSEWHERE])
def test_the_averages_are_right_wherever_the_chain_has_been(rates):
    run = replica(20_000, 1, rates, 0.6)
    assert np.abs(pulls(run.summary, EXACT | {"polyakov_abs_susceptibility": 1 / 12})).max() < 4
    if rates != RARE:
        assert run.summary.warnings == []
        assert np.abs(pulls(summarize(run.history, 0, (), 1))).min() > 10


def test_a_stuck_chain_gets_the_inverse_of_the_samplers_factor():
    history = centre_history(50, 1, STUCK, 0.7)
    factors = np.exp([log_centre_factor(loop, 0.7) for loop in history["polyakov"]])
    assert np.ptp(centre_weights(history["polyakov"], history["phase"], 0.7) * factors) < 1e-12


def test_a_free_chain_keeps_its_weights():
    assert np.abs(replica(20_000, 2, FREE).centre_weights - 1).max() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("rates", [STUCK, FREE, RARE])
def test_the_errors_are_the_scatter(rates):
    found = np.array([pulls(replica(1000, seed, rates, signs=(0.5,) * 3).summary) for seed in range(60)])
    assert np.abs(found.mean(axis=0)).max() < 4 / np.sqrt(60)
    assert np.abs(found.std(axis=0) - 1).max() < 4 / np.sqrt(120)


@pytest.mark.slow
def test_a_slow_plaquette_makes_them_at_most_a_third_too_large_where_the_sector_seldom_changes():
    found = []
    for seed in range(300):
        run = replica(1000, seed, FREE, signs=(0.5,) * 3)
        slow = {"plaquette": hmc_history(1000, seed)["plaquette"]}
        found.append(pulls(replace(run, history=run.history | slow).summary))
    scatter, allowed = np.std(found, axis=0), 4 / np.sqrt(2 * len(found))
    assert 0.75 * (1 - allowed) < scatter.min()
    assert scatter.max() < 1 + allowed


def test_the_rates_go_by_the_signs_where_the_noise_differs_between_sectors():
    run = replica(60_000, 3, FREE, signs=(1, 0.3, 0.3))
    unsigned = centre_weights(run.history["polyakov"], np.ones(60_000), run.centre)
    wrong = summarize(run.history | {"phase": run.history["phase"] * unsigned}, 0)
    assert np.abs(pulls(run.summary)).max() < 4 < 8 < abs(pulls(wrong, {"polyakov_abs": 0.5})[0])


def test_replicas_have_their_own_constants_and_sectors():
    runs = [replica(8000, 1, STUCK, 1.0), replica(8000, 2, STUCK, 0.0), replica(8000, 3, ELSEWHERE, 0.4)]
    summary = merge(runs)
    assert np.abs(pulls(summary)).max() < 4
    assert summary.warnings == []


def test_many_replicas_without_a_signal_have_a_right_one_together():
    runs = [replica(400, seed, RARE, signs=(0.06,) * 3) for seed in range(80)]
    assert sum("plaquette" in run.summary.withheld for run in runs) > 40
    assert np.abs(pulls(merge(runs), EXACT | {"phase": 0.06})).max() < 4


def test_the_weights_make_no_signal_out_of_noise():
    rng, found = np.random.default_rng(1), []
    for seed in range(100):
        signs = rng.choice([-1.0, 1.0], 300)
        weights = centre_weights(centre_history(300, seed, FREE, 3.0)["polyakov"], signs, 3.0)
        found.append(signs @ weights / np.linalg.norm(weights))
    assert abs(np.mean(found)) < 4 / np.sqrt(100)


def test_each_baryon_number_of_a_window_is_mended():
    """At the second B, the weight of |P| is 2|P|."""
    run = replica(20_000, 4, STUCK, 0.6)
    size, history = np.abs(run.history["polyakov"]), dict(run.history)
    shares = np.transpose([1 - size, size])
    for name in ("ratio_up", "ratio_down", "floor", "floor_up", "floor_down", "condensate"):
        history[f"window_{name}"] = history.pop(name)[:, None] * shares
    (upper,) = at_place([replace(run, history=history | {"window_phase": shares + 0j})], 1)
    assert np.abs(pulls(upper.summary, {"polyakov_abs": 2 / 3, "z_ratio": 2 / 5})).max() < 4
    assert (upper.summary.phase.value, upper.summary.phase.error) == (1, 0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("centre", [-3, 30, 1e4])
@pytest.mark.parametrize("sectors", [[0], [1], [0, 1, 2], [0] * 99 + [2]])
def test_any_constant_gives_finite_weights(centre, sectors):
    history = centre_history(100, 5, STUCK, 0.0, signs=(0.3,) * 3)
    weights = centre_weights(history["polyakov"] * CENTRE[np.resize(sectors, 100)], history["phase"], centre)
    assert weights.min() >= 0
    assert weights.mean() == pytest.approx(1)


def test_a_chain_that_is_held_where_the_factor_is_small_gets_a_warning():
    assert replica(2000, 6, ELSEWHERE, 3.0).summary.warnings[0].startswith("wrong centre sector")
    assert replica(2000, 6, STUCK, 3.0).summary.warnings == []


def test_a_forecast_sees_no_noise_in_a_phase_of_one():
    found = Prediction(replica(200, 7, STUCK), 0, 1000).signal().forecast.estimate
    assert found.value == pytest.approx(1)
    assert found.error == pytest.approx(2 * found.tau_int / 200)
