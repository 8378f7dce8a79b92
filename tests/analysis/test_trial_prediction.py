import numpy as np
import pytest

from parlqcd.analysis.replicas import Replica
from parlqcd.analysis.signal_forecast import CONFIDENCE, forecast
from parlqcd.analysis.summary import summarize
from parlqcd.analysis.trial_prediction import Prediction
from tests.analysis.histories import ar1, hmc_history, projected_history


def predict(history, steps=1000, thermalization=0):
    return Prediction(Replica("", 1, history, thermalization), 100, steps)


@pytest.mark.parametrize("tau_int", [1, 5])
def test_the_interval_of_a_short_trial_covers_the_truth(tau_int):
    rng, trials = np.random.default_rng(1), 1500
    found = [forecast(ar1(rng, 60, tau_int)) for _ in range(trials)]
    scatter = np.sqrt(CONFIDENCE * (1 - CONFIDENCE) / trials)
    assert np.mean([f.low < 0 < f.high for f in found]) == pytest.approx(CONFIDENCE, abs=4 * scatter)


def test_a_sign_that_never_flipped_is_not_taken_for_certain():
    # A sign that flips once in 100 steps, so that its mean is 0.98, shows no flip in 37% of such trials.
    assert 0.9 < forecast(np.ones(100), rare_change=2).low < 0.985
    assert forecast(np.ones(100), slowest=10, rare_change=2).low < 0.8


def test_the_predicted_errors_are_those_of_the_long_run():
    errors = predict(hmc_history(4000, 1), 100_000).errors
    found = summarize(hmc_history(100_000, 2), 0).results
    for name in ("polyakov_abs", "plaquette"):
        # Madras and Sokal, for a window of 12 steps.
        assert errors[name] == pytest.approx(found[name].error, rel=4 * np.sqrt(12.5 / 4000))


def test_the_phase_is_trusted_no_more_than_the_gauge_field_moves():
    history = projected_history(400)
    slow = {"polyakov": hmc_history(400, tau_int=30)["polyakov"]}
    stuck = {"gauge_accepted": np.arange(400) % 20 == 0}
    plain, *hampered = (predict(history | columns) for columns in ({}, slow, stuck))
    for prediction in hampered:
        assert prediction.signal().forecast.estimate.error > 1.5 * plain.signal().forecast.estimate.error
        assert prediction.errors["phase"] > 1.5 * plain.errors["phase"]


@pytest.mark.parametrize(
    ("spread", "trial", "steps", "verdict"),
    [(0.5, 100, 1000, "yes"), (6, 100, 10**6, "unknown"), (6, 4000, 100, "no"), (0.5, 19, 1000, "unknown")],
)
def test_verdicts(spread, trial, steps, verdict):
    assert predict(projected_history(trial, spread=spread), steps).signal().verdict == verdict


def test_what_spoils_a_good_phase():
    good = projected_history(100, spread=0.5)

    def verdicts(**columns):
        prediction = predict(good | columns)
        return [outlook.verdict for outlook in (prediction.signal(), prediction.mu_signal()) if outlook]

    assert verdicts() == ["yes", "yes"]
    assert verdicts(gauge_accepted=np.zeros(100, bool)) == ["no"]
    assert verdicts(floor=np.ones(100)) == ["no", "no"]
    assert verdicts(floor_up=np.ones(100)) == ["yes", "no"]
    assert verdicts(ratio_up=0.05 * (-1.0 + 0j) ** np.arange(100)) == ["yes", "unknown"]
    assert verdicts(plaquette=good["plaquette"] - 0.3 * (np.arange(100) < 10)) == ["unknown", "unknown"]
    assert predict(hmc_history(100)).signal().verdict == "yes"


def test_steps_without_the_weight_do_not_predict_the_time():
    history = projected_history(8) | {"seconds": np.array([9, 1, 1, 7, 4, 4, 6, 3.0])}
    history["phase"][:3] = np.nan
    assert predict(history, thermalization=6).seconds_per_step.value == 3
    assert predict({k: v[:6] for k, v in history.items()}, thermalization=6).seconds_per_step.value == 4
    assert predict({k: v[:3] for k, v in history.items()}, thermalization=6).seconds_per_step is None
