"""A user's own analysis: the history, averages, --skip and the table of steps."""

import shutil

import numpy as np
import pandas as pd
import pyerrors
import pytest

import parlqcd
from parlqcd.io import history as stored
from parlqcd.results.analyze import results_of
from tests.analysis.histories import centre_history, hmc_history, projected_history
from tests.results.folders import command, write_point, write_run


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    history = projected_history(3100) | {"harmonics": np.arange(3100)[:, None] * [1, 1j]}
    history["plaquette"][:100] = 0.1
    return write_run(tmp_path_factory.mktemp("steps") / "run", history, {"run.thermalization": 100})


def test_the_history_goes_into_pandas_and_pyerrors(folder):
    table = pd.DataFrame(steps := parlqcd.history(folder))
    assert (len(table), table["step"][0], table["harmonics_2"][0]) == (3000, 1, 100j)
    weight = steps["phase"].real
    ratio = pyerrors.Obs([steps["plaquette"] * weight], ["a"]) / pyerrors.Obs([weight], ["a"])
    ratio.gamma_method()
    found = parlqcd.average(folder, table["plaquette"])
    assert found == parlqcd.average(folder, "plaquette") == parlqcd.analyze(folder)["plaquette"]
    assert (found["value"], found["error"]) == pytest.approx((ratio.value, ratio.dvalue), rel=1e-9)
    assert abs(found["value"] - 0.5) < 4 * found["error"] < abs(table["plaquette"].mean() - 0.5)


def test_a_complex_observable_is_multiplied_by_the_whole_phase(folder):
    steps = parlqcd.history(folder)
    assert parlqcd.average(folder, steps["phase"].conj())["value"] == pytest.approx(
        1 / steps["phase"].real.mean()
    )


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (np.ones(3100), "has 3100 numbers, but .* has 3000 measured steps"),
        (np.ones((3000, 2)), "one finite number"),
        (np.full(3000, np.nan), "no number but NaN"),
        ("plaq", "no column"),
        ("ratio_up", "holds the phase already"),
    ],
)
def test_bad_values_are_refused(folder, values, words):
    with pytest.raises(parlqcd.InputError, match=words):
        parlqcd.average(folder, values)


@pytest.fixture(scope="module")
def stuck(tmp_path_factory):
    """A chain in one centre sector, with own observables whose names look like those of phased columns."""
    history = centre_history(1500, 1, (1, 0, 0), 0.8)
    phase = np.exp(0.6j * np.random.default_rng(1).normal(size=1500))
    history |= {name: history[name] * phase for name in ("phase", "ratio_up", "ratio_down", "condensate")}
    history |= dict.fromkeys(["own_phase_shift", "own_static_potential"], history["plaquette"])
    return write_run(tmp_path_factory.mktemp("stuck") / "run", history, tuned={"projection.centre": 0.8})


def test_the_history_is_as_stored_and_has_the_centre_weight(stuck):
    steps, results = parlqcd.history(stuck), parlqcd.analyze(stuck)
    np.testing.assert_allclose(np.abs(steps["phase"]), 1)
    by_hand = np.average(steps["polyakov_abs"], weights=steps["phase"].real * steps["centre_weight"])
    assert parlqcd.average(stuck, "polyakov_abs") == results["polyakov_abs"]
    assert results["polyakov_abs"]["value"] == pytest.approx(by_hand)
    plain = np.average(steps["polyakov_abs"], weights=steps["phase"].real)
    assert abs(by_hand - 0.5) < 4 * results["polyakov_abs"]["error"] < abs(plain - 0.5)


@pytest.mark.parametrize(
    "made",
    [
        lambda t: t.ratio_up,
        lambda t: list(t.condensate.values.real),
        lambda t: t.phase.values.real,
        lambda t: 2 * t.ratio_up - t.ratio_down + 1,
        lambda t: t.ratio_up * np.sin(t.delta_h),
        lambda t: t.ratio_down.values.real * (t.plaquette - 0.5),
        lambda t: t.ratio_up.where(t.step % 7 == 0),
    ],
)
def test_numbers_that_hold_the_phase_are_refused_until_they_are_divided_by_it(stuck, made):
    table = pd.DataFrame(parlqcd.history(stuck))
    with pytest.raises(
        parlqcd.InputError, match=r"holds the phase already.*divide by the column phase first"
    ):
        parlqcd.average(stuck, values := made(table))
    weights = table.centre_weight.where(~np.isnan(values))
    expected = (values * weights).sum().real / (table.phase * weights).sum().real
    assert parlqcd.average(stuck, values / table.phase)["value"] == pytest.approx(expected)


def test_the_ratio_over_the_phase_gives_the_result(stuck):
    steps = parlqcd.history(stuck)
    found = parlqcd.average(stuck, steps["ratio_up"] / steps["phase"])
    assert found == pytest.approx(parlqcd.analyze(stuck)["z_ratio"])


def test_a_name_is_no_reason_to_refuse(stuck):
    for name in ("phase_shift", "static_potential"):
        assert parlqcd.average(stuck, name) == parlqcd.analyze(stuck)["plaquette"]


def test_only_what_is_equal_on_the_centre_images_is_averaged(stuck):
    loop = parlqcd.history(stuck)["polyakov"]
    for values in ("polyakov", loop.real, loop.real**2, (loop.imag - 1) ** 2):
        with pytest.raises(parlqcd.InputError, match="differs between the three centre images"):
            parlqcd.average(stuck, values)
    square = parlqcd.average(stuck, loop.real**2 + loop.imag**2)
    assert abs(square["value"] - 1 / 3) < 4 * square["error"]
    assert parlqcd.average(stuck, (loop**3).real)["value"] > 0


def test_an_average_of_a_few_numbers_comes_with_a_warning(stuck):
    with pytest.warns(UserWarning, match="few measurements of values.* not 10;"):
        parlqcd.average(stuck, np.where(np.arange(1500) % 150, np.nan, np.arange(1500)))


def test_one_run_gives_the_cost_of_its_last_baryon(tmp_path):
    results = parlqcd.analyze(write_point(tmp_path / "two", 2, 3.0, seed=1, mu_below=1.25))
    assert abs(results["mu_down"]["value"] - 1.25) < 4 * results["mu_down"]["error"] < 0.05
    assert "mu_down" not in parlqcd.analyze(write_point(tmp_path / "zero", 0, 3.0, seed=1))


def test_no_average_is_given_without_a_signal(tmp_path):
    write_run(tmp_path, projected_history(200) | {"phase": (-1.0 + 0j) ** np.arange(200)})
    assert parlqcd.analyze(tmp_path)["withheld"]["mu_baryon"] == "the average phase has no signal"
    with pytest.raises(parlqcd.NumericalError, match="the average phase has no signal"):
        parlqcd.average(tmp_path, np.ones(200))


def test_a_lone_checkpoint_is_an_error_and_not_zeros(tmp_path, monkeypatch):
    monkeypatch.setattr(stored, "SEGMENT_STEPS", 16)
    shutil.rmtree(write_run(tmp_path / "run", hmc_history(40)) / "history")
    with pytest.raises(parlqcd.InputError, match="000000"):
        parlqcd.history(tmp_path / "run")
    with pytest.raises(parlqcd.InputError, match="is not a run folder"):
        parlqcd.history(tmp_path / "run/checkpoint.h5")


def test_skip_is_the_remedy_that_the_warning_names(tmp_path, capsys):
    history = hmc_history(2000)
    history["plaquette"][:150] -= 0.05
    write_run(tmp_path, history, {"run.algorithm": "hmc"})
    assert "--skip N" in "".join(command(capsys, "analyze", tmp_path)["warnings"])
    found = command(capsys, "analyze", tmp_path, "--skip", 150)
    assert (found["steps"], found["warnings"]) == (1850, [])
    assert found["plaquette"]["value"] == pytest.approx(history["plaquette"][150:].mean())
    assert found["plaquette"] == parlqcd.average(tmp_path, history["plaquette"], skip=np.int64(150))
    assert parlqcd.history(tmp_path, skip=150)["step"][0] == 151
    assert "at most 2000 are measured" in command(capsys, "analyze", tmp_path, "--skip", 2000, status=2)


def test_the_table_of_steps_has_every_number(folder, tmp_path, capsys):
    command(capsys, "analyze", folder, "--history", tmp_path / "steps.csv")
    table, steps = pd.read_csv(tmp_path / "steps.csv"), parlqcd.history(folder)
    np.testing.assert_allclose(table["phase_re"] + 1j * table["phase_im"], steps["phase"], rtol=1e-14)
    np.testing.assert_array_equal(table["gauge_accepted"], steps["gauge_accepted"])


def test_many_runs_come_as_a_list_and_share_their_warnings(tmp_path):
    runs = [write_point(tmp_path / str(b), b, 1.0 + b, seed=b, steps=40) for b in range(3)]
    assert parlqcd.analyze(runs, history=tmp_path / "steps.csv") == parlqcd.analyze(*runs)
    assert list(pd.read_csv(tmp_path / "steps.csv").groupby("run").size()) == [40] * 3
    text = results_of(runs).text
    assert text.count("too short") == text.count("B = 0, 1, 2: too short") == 1
    assert max(map(len, text.splitlines())) <= 100
    with pytest.raises(parlqcd.InputError, match="is a folder of runs"):
        parlqcd.history(tmp_path)


def test_one_run_says_what_was_simulated(folder):
    found = results_of([folder])
    assert found.text.startswith("2x2x2x4, beta = 5.2, kappa = 0.15, hnmc, B = 1\n")
    assert (found.fields["physics"]["action.kappa"], found.fields["baryon_number"]) == (0.15, 1)
