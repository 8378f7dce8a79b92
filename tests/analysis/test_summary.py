import json

import numpy as np
import pytest

from parlqcd.analysis import gamma
from parlqcd.analysis.summary import summarize
from tests.analysis.histories import ar1, hmc_history, projected_history

COMMON = {"steps", "seconds_per_step", "acceptance", "exp_minus_dh", "time_by_part", "warnings"}
OBSERVABLES = {"plaquette", "polyakov_abs"}


def analyze(history, thermalization=0):
    return json.loads(json.dumps(summarize(history, thermalization).as_json(), allow_nan=False))


def warned(result, words):
    return any(words in warning for warning in result["warnings"])


def test_plain_hmc():
    history = hmc_history(2100)
    history["plaquette"][:100] = history["seconds"][:100] = 9
    result = analyze(history, 100)
    assert set(result) == COMMON | OBSERVABLES
    assert (result["steps"], result["seconds_per_step"], result["warnings"]) == (2000, 0.5, [])
    assert result["acceptance"] == {
        name: history[f"{name}_accepted"][100:].mean() for name in ("hmc", "gauge")
    }
    assert result["time_by_part"] == {"kernel": 0.25, "io": 0.125, "other": 0.125}
    for name, exact in {"plaquette": 0.5, "polyakov_abs": 0.2, "exp_minus_dh": 1}.items():
        assert abs(result[name]["value"] - exact) < 4 * result[name]["error"]


def test_reweighting_gives_the_known_answers():
    history = projected_history(50_000)
    summary = summarize(history, 0)
    z_ratio = 0.05 * np.exp(3 / 8)
    exact = {"plaquette": 0.5, "phase": np.exp(-0.5), "z_ratio": z_ratio, "mu_baryon": -np.log(z_ratio)}
    for name, value in exact.items():
        assert abs(summary.results[name].value - value) < 4 * summary.results[name].error
    assert summary.mu_baryon.error == pytest.approx(summary.z_ratio.error / summary.z_ratio.value)
    assert summary.warnings == []
    for wrong_weight in (np.abs(history["phase"]), np.abs(history["phase"].real)):
        wrong = summarize(history | {"phase": wrong_weight}, 0).plaquette
        assert abs(wrong.value - exact["plaquette"]) > 10 * wrong.error


def test_the_table_shows_every_result():
    summary = summarize(projected_history(1000), 0)
    assert set(summary.as_json()) == COMMON | OBSERVABLES | {"phase", "z_ratio", "mu_baryon"}
    assert all(str(result) in str(summary) for result in summary.results.values())
    assert "noise 0.90" in str(summary)


@pytest.mark.parametrize("sign", [0, -1])
def test_no_number_without_a_signal(sign):
    history = projected_history(2000)
    history["phase"] = sign * history["phase"] if sign else (-1.0 + 0j) ** np.arange(2000)
    result = analyze(history)
    assert set(result) == COMMON | {"phase", "withheld"}
    assert warned(result, "no signal")
    assert not warned(result, "floor")


def test_a_weak_signal_is_called_weak():
    phase = np.where(np.arange(1000) % 20 < 11, 1.0, -1.0)[np.arange(1000) * 9 % 1000]
    result = analyze(projected_history(1000) | {"phase": phase})
    assert "plaquette" in result
    assert warned(result, "weak signal: the average phase")


@pytest.mark.parametrize("ratio_up", [-np.ones(2000), (-1.0) ** np.arange(2000)])
def test_no_chemical_potential_without_a_positive_ratio(ratio_up):
    result = analyze(projected_history(2000) | {"ratio_up": ratio_up})
    assert set(result) == COMMON | OBSERVABLES | {"phase", "z_ratio", "withheld"}
    assert result["withheld"] == {"mu_baryon": "Z_{B+1}/Z_B has no signal"}
    assert warned(result, "no signal: Z_{B+1}/Z_B")


@pytest.mark.parametrize(
    ("column", "floor", "withheld"),
    [
        ("floor", 0.05, set()),
        ("floor", 0.5, OBSERVABLES | {"z_ratio", "mu_baryon"}),
        ("floor", np.nan, OBSERVABLES | {"z_ratio", "mu_baryon"}),
        ("floor_up", 0.002, set()),
        ("floor_up", 0.04, {"z_ratio", "mu_baryon"}),
    ],
)
def test_the_numerical_floor(column, floor, withheld):
    history = projected_history(5000)
    result = analyze(history | {column: np.full(5000, floor)})
    assert warned(result, "is limited by numerical error")
    assert set(analyze(history)) - set(result) == withheld


def test_a_phase_that_is_always_one_is_exact():
    result = analyze(projected_history(1000, spread=0))
    assert (result["phase"]["value"], result["phase"]["error"], result["warnings"]) == (1, 0, [])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda h, i: {"plaquette": hmc_history(1000, tau_int=50)["plaquette"]}, "too short"),
        (lambda h, i: {"plaquette": h["plaquette"] - 0.05 * np.exp(-i / 50)}, "not thermalised"),
        (lambda h, i: {"gauge_accepted": i % 10 == 0}, "gauge acceptance is only 0.1"),
        (lambda h, i: {"noise_accepted": i < 900}, "100 noise updates in a row"),
        (lambda h, i: {"delta_h": h["delta_h"] + 0.2}, "not 1"),
        (lambda h, i: {"delta_h": np.where(i == 5, -1e4, 0)}, "not a finite number"),
        (lambda h, i: {"plaquette": np.where(i == 5, np.nan, 0.5)}, "not a finite number"),
    ],
)
def test_warnings(change, words):
    history = hmc_history(1000)
    assert analyze(history)["warnings"] == []
    assert warned(analyze(history | change(history, np.arange(1000))), words)


def test_a_trajectory_that_blew_up_counts_as_rejected():
    history = hmc_history(4) | {"delta_h": np.array([0, np.nan, np.inf, 0])}
    assert analyze(history)["exp_minus_dh"]["value"] == 0.5


@pytest.mark.parametrize("make", [hmc_history, projected_history])
def test_a_frozen_chain_claims_no_error(make):
    history = make(200) | {"plaquette": np.full(200, 0.3), "gauge_accepted": np.zeros(200, bool)}
    result = analyze(history)
    assert result["plaquette"] == {"value": pytest.approx(0.3), "error": None, "tau_int": None}
    assert warned(result, "stuck")
    assert "0.3(?)" in str(summarize(history, 0))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("make", [hmc_history, projected_history])
@pytest.mark.parametrize("steps", [0, 1, 2, 3])
def test_very_few_steps(make, steps):
    result = analyze(make(10 + steps), 10)
    assert result["steps"] == steps
    assert warned(result, "too short" if steps else "no measured steps")
    assert "warning" in str(summarize(make(10 + steps), 10))


def test_an_empty_history():
    assert set(analyze({}, 10)) == {"steps", "warnings"}


def test_too_short_goes_by_the_slowest_raw_history():
    """The noise of the sign makes every reweighted average look fast."""
    history, rng = projected_history(1500, spread=0), np.random.default_rng(4)
    history["plaquette"] = hmc_history(1500, tau_int=30)["plaquette"]
    history["phase"] = np.where(rng.random(1500) < 0.65, 1, -1) + 0j
    summary, raw = summarize(history, 0), gamma.mean(history["plaquette"]).tau_int
    assert 100 * max(result.tau_int for result in summary.results.values()) < 1500 < 100 * raw
    assert f"history of plaquette), so at least {np.ceil(100 * raw):.0f} measured" in summary.warnings[0]


@pytest.mark.parametrize("column", ["ratio_down", "condensate"])
def test_any_slow_history_counts_in_steps(column):
    values = 20 + ar1(np.random.default_rng(5), 2000, 60) + 0j
    if column == "condensate":
        values[np.arange(2000) % 20 > 0] = np.nan
    assert warned(analyze(projected_history(2000) | {column: values}), f"history of {column}")


def measured_on(steps, tau_int=10, length=20_000):
    """An own observable and a condensate that equal the plaquette on these steps."""
    history = hmc_history(length, tau_int=tau_int)
    copy = np.full(length, np.nan)
    copy[steps] = history["plaquette"][steps]
    powers = copy[:, None] ** np.arange(3)
    powers[np.isnan(copy)] = np.nan
    return history | {"own_copy": copy, "condensate": copy, "condensate_powers": powers}


@pytest.mark.parametrize("steps", [np.r_[:20_000:5], np.r_[10_000:20_000:5], np.r_[:5000:5, 15_000:20_000:5]])
def test_tau_int_of_an_occasional_measurement_is_in_steps(steps):
    summary = summarize(measured_on(steps), 0, (2, 2, 2, 2))
    # The relative error of τ_int is √((4W + 2)/N), which is 0.13 here.
    assert summary.own["copy"].tau_int == summary.condensate.tau_int == pytest.approx(10, rel=0.5)
    assert summary.fluctuations["condensate_susceptibility"].tau_int == pytest.approx(5, rel=0.5)
    assert summary.warnings == []


@pytest.mark.parametrize("steps", [np.r_[-3:0], np.r_[:20_000:500], np.r_[-200:0]])
def test_few_measurements_in_a_long_run_get_a_warning(steps):
    warnings = analyze(measured_on(steps))["warnings"]
    assert [text.partition(":")[0] for text in warnings] == [
        f"few measurements of {n}" for n in ("condensate", "copy")
    ]
    assert f"values, not {len(steps)};" in warnings[0]


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        ([np.nan] * 3, "it is NaN on all measured steps"),
        ([1, np.inf, 2], "it is not a finite number"),
        ([1, 2, 3], "the average phase has no signal on the steps that measured it"),
    ],
)
def test_an_own_observable_without_an_average_is_named(values, reason):
    history = projected_history(1000, spread=0) | {"own_mine": np.append(values, np.full(997, np.nan))}
    history["phase"][1] = -1 if np.isfinite(values).all() else 1
    assert analyze(history)["withheld"] == {"mine": reason}


def test_the_sector_below_needs_a_signal():
    summary = summarize(projected_history(1000) | {"ratio_down": (-1.0) ** np.arange(1000)}, 0, (), 1)
    assert summary.withheld == {"mu_down": "Z_{B-1}/Z_B has no signal"}
