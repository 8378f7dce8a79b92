"""What the release stored opens whole, gives the same averages, and goes on."""

import json
import shutil
import tomllib
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import parlqcd
from parlqcd.io.measured import read_measured, write_measured
from parlqcd.io.store import read_run
from tests.release.conftest import FACTS, RELEASE
from tests.release.interface import command

FOLDERS = list(FACTS["averages"])
SINGLE_RUNS = [name for name in FOLDERS if (RELEASE / f"{name}.toml").exists()]


def stored_history(name):
    """Read without parlqcd."""
    with h5py.File(RELEASE / name / "checkpoint.h5", locking=False) as file:
        return file["history"][()]


def assert_whole(folder, name, more_steps=0):
    """The history of `folder` is the release's run `name`, and then so many `more_steps`."""
    stored, history = stored_history(name), read_run(folder).history
    for column in stored.dtype.names:
        assert len(history[column]) == len(stored) + more_steps
        np.testing.assert_array_equal(history[column][: len(stored)], stored[column], err_msg=column)


@pytest.mark.parametrize("name", FOLDERS)
def test_a_run_opens_whole_and_has_the_same_averages(name, in_a_copy):
    assert_whole(name, name)
    run = read_run(name)
    with h5py.File(RELEASE / name / "checkpoint.h5", locking=False) as file:
        assert (run.input_text, run.version) == (file.attrs["input_text"], "0.1.0")
        assert json.loads(file.attrs["tuned"]).items() <= run.tuned.items()
    results, expected = parlqcd.analyze(name), FACTS["averages"][name]
    assert results["steps"] == max(0, len(run.history["plaquette"]) - run.input["run"]["thermalization"])
    assert {field: results[field]["value"] for field in expected} == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("name", FACTS["configurations"])
def test_a_configuration_is_read(name, comm):
    found, expected = parlqcd.read_configuration(RELEASE / name), FACTS["configurations"][name]
    assert found.checksum == "ok"
    assert found.plaquette == pytest.approx(expected["plaquette"], abs=1e-13)
    assert found.link_trace == pytest.approx(expected["link_trace"], abs=1e-13)
    assert expected["metadata"].items() <= found.metadata.items()


@pytest.mark.slow(ranks=4)
@pytest.mark.parametrize("name", SINGLE_RUNS)
def test_a_run_goes_on(name, comm, common_path):
    folder, stored = common_path / name, stored_history(name)
    comm.on_root(shutil.copytree, RELEASE / name, folder)
    tables = tomllib.loads((RELEASE / f"{name}.toml").read_text())
    thermalization = tables["run"]["thermalization"]
    steps = max(0, len(stored) - thermalization) + 2
    results = parlqcd.run(tables, folder, {"run.steps": steps}, progress="none")

    assert (results["finished"], results["steps"]) == (True, steps)
    assert_whole(folder, name, thermalization + steps - len(stored))
    history = read_run(folder).history
    for column in {"plaquette", "phase", "log_weight"} & set(stored.dtype.names):
        assert np.isfinite(history[column][len(stored) :]).all()
    # A chain with a weight may go on with a better estimator or proposal. The others have no such freedom.
    if name in FACTS["continuations"]:
        assert history["plaquette"][-2:] == pytest.approx(FACTS["continuations"][name], abs=1e-7)


def test_the_stopped_run_was_being_tuned():
    stored, run = stored_history("thermalising"), read_run(RELEASE / "thermalising")
    assert len(stored) < run.input["run"]["thermalization"]
    assert np.isfinite(stored["log_weight"][-1])


def test_a_scan_goes_on(in_a_copy):
    steps = read_run("scan/B0-beta5.2").input["run"]["steps"] + 2
    tasks = command("scan", "scan.toml", "--output=scan", f"--set=run.steps={steps}")["tasks"]
    assert [task["folder"] for task in tasks] == [name for name in FOLDERS if name.startswith("scan/")]
    for task in tasks:
        assert_whole(task["folder"], task["folder"], 2)


def test_a_trial_goes_on(in_a_copy):
    steps = read_run("trial").input["run"]["steps"] + 2
    assert command("plan", "hnmc.toml", f"--steps={steps}", "--output=trial")["trial_steps"] == steps
    assert_whole("trial", "trial", 2)


def test_the_previous_checkpoint_still_stands_in(in_a_copy, tmp_path):
    (tmp_path / "copy/quenched/checkpoint.h5").write_bytes(b"")
    assert parlqcd.run("quenched.toml", "quenched", progress="none")["finished"]
    assert read_run("quenched").history["plaquette"] == pytest.approx(stored_history("quenched")["plaquette"])


def test_stored_measurements_give_what_their_run_does(in_a_copy):
    stored, run = (parlqcd.reweight(name, method="fugacity", mu=0.1) for name in ("measured.h5", "hmc"))
    assert stored["samples"] == run["samples"]
    assert stored["plaquette"]["value"] == pytest.approx(run["plaquette"]["value"], rel=1e-9)


def test_a_run_and_its_measurements_are_pooled_with_new_ones_of_their_action(in_a_copy):
    new = {"run.seed": 77, "run.thermalization": 2, "run.steps": 2, "run.save_every": 1}
    parlqcd.run("hmc.toml", "same", new | {"action.c1": 0, "action.flavours": 2}, progress="none")
    (curve,) = parlqcd.analyze("hmc", "same")["curves"]
    assert curve["points"][0]["runs"] == ["hmc", "same"]
    samples = [command("reweight", name, "--mu=0.1")["samples"] for name in ("hmc", "same")]
    for name in ("hmc", "measured.h5"):
        assert command("reweight", name, "same", "--mu=0.1")["samples"] == sum(samples)


@pytest.mark.parametrize("change", [{"gauge": "iwasaki"}, {"c1": -0.1}, {"csw": 1.0}, {"flavours": 4}])
def test_a_run_does_not_go_on_with_an_improvement(change, in_a_copy):
    ((name, value),) = change.items()
    with pytest.raises(parlqcd.InputError, match=rf"another chain.*action\.{name} was .* now .?{value}"):
        parlqcd.run("hmc.toml", "hmc", {f"action.{name}": value}, progress="none")
    assert_whole("hmc", "hmc")


def test_a_store_of_measurements_goes_on(in_a_copy):
    """The release's physics, round the measurement of a file that is at hand."""
    old = read_measured(Path("measured.h5")).physics
    command("convert", "hmc", "U.1.nersc")
    words = "reweight", "U.1.nersc", "--mu=0.1", "--store=store.h5"
    command(*words)
    write_measured(Path("store.h5"), replace(read_measured(Path("store.h5")), physics=old))
    shutil.copy("U.1.nersc", "U.2.nersc")
    assert command(*words[:2], "U.2.nersc", *words[2:])["samples"] == 2


def test_a_changed_estimator_is_announced_and_tuned_again_even_if_that_is_stopped(in_a_copy, capsys):
    stored = len(stored_history("hnmc"))
    shutil.copytree("hnmc", "stopped")
    more = {"run.steps": read_run("hnmc").input["run"]["steps"] + 2}
    parlqcd.run("hnmc.toml", "hnmc", more, progress="lines")
    assert "is tuned again" in capsys.readouterr().err
    assert "guide.blocking" in read_run("hnmc").tuned

    assert not parlqcd.run("hnmc.toml", "stopped", more | {"run.minutes": 1e-9}, progress="none")["finished"]
    assert len(read_run("stopped").history["phase"]) == stored
    assert read_run("stopped").state["retuning"]["steps_done"] == 1
    parlqcd.run("hnmc.toml", "stopped", more, progress="none")
    np.testing.assert_array_equal(*(read_run(name).history["phase"] for name in ("hnmc", "stopped")))
