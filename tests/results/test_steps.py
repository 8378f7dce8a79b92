"""A user's own analysis: the history, averages, --skip and the table of steps."""

import shutil

import numpy as np
import pandas as pd
import pyerrors
import pytest

import parlqcd
from parlqcd.io import history as stored
from parlqcd.results.analyze import results_of
from tests.analysis.histories import hmc_history, projected_history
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
