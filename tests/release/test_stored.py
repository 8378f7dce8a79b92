"""What a release stored opens whole, gives the same averages, and goes on."""

import json
import shutil
import tomllib
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import parlqcd
from parlqcd.cli.main import main
from parlqcd.columns import OWN, WINDOW
from parlqcd.io.measured import read_measured, write_measured
from parlqcd.io.store import read_run
from parlqcd.version import VERSION, commit
from tests.release.conftest import FACTS, FIRST, HERE, SECOND, each
from tests.release.interface import averages, command, own_observables

every_release = pytest.mark.parametrize("release", FACTS)


def stored_history(name, release=FIRST):
    """Read without parlqcd."""
    with h5py.File(HERE / release / name / "checkpoint.h5", locking=False) as file:
        return file["history"][()]


def assert_whole(folder, stored, more_steps=0):
    """The history of `folder` is the `stored` one, and then so many `more_steps`."""
    history = read_run(folder).history
    for column in stored.dtype.names:
        assert len(history[column]) == len(stored) + more_steps
        np.testing.assert_array_equal(history[column][: len(stored)], stored[column], err_msg=column)


def mean(steps, field, weights):
    """A field of `averages` from the columns of `parlqcd.history`, with a further weight for each step."""
    name, _, baryons = field.partition(" B=")
    ending = baryons and f"_B{baryons}"
    phase = steps.get(f"phase{ending}", 1.0)

    def total(values):
        return np.sum(weights * np.real(values))

    if name == "exp_minus_dh":
        return np.exp(-steps["delta_h"]).mean()
    if name == "phase":
        return total(phase) / total(np.abs(phase))
    if name in ("z_ratio", "mu_baryon"):
        ratio = total(steps[f"ratio_up{ending}"]) / total(phase)
        return ratio if name == "z_ratio" else -np.log(ratio)
    return total(steps[name] if name == "condensate" else steps[name] * phase) / total(phase)


@each("averages")
def test_a_run_opens_whole_and_has_the_same_averages(release, name, in_a_copy):
    assert_whole(name, stored_history(name, release))
    run = read_run(name)
    with h5py.File(HERE / release / name / "checkpoint.h5", locking=False) as file:
        assert (run.input_text, run.version) == (file.attrs["input_text"], "0.1.0")
        assert json.loads(file.attrs["tuned"]).items() <= run.tuned.items()
    assert run.makers[-1] == ("0.1.0", release, len(run.history["plaquette"]))
    results, expected = parlqcd.analyze(name), FACTS[release]["averages"][name]
    measured = max(0, len(run.history["plaquette"]) - run.input["run"]["thermalization"])
    steps = parlqcd.history(name)
    assert len(steps["step"]) == measured
    assert "curves" in results or results["steps"] == measured
    if "projection" in run.input and expected:
        # These releases left the centre factor in, which was wrong. Its weights must be the only change.
        assert {field: mean(steps, field, np.ones(measured)) for field in expected} == approx(expected)
        expected = {field: mean(steps, field, steps["centre_weight"]) for field in expected}
    assert averages(results, {field.split()[0] for field in expected}) == approx(expected)


def approx(expected):
    return pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("release", [SECOND])
def test_each_step_is_traced_to_its_release(in_a_copy):
    first, second = len(stored_history("hnmc")), len(stored_history("resumed", SECOND))
    earlier = [("0.1.0", FIRST, first), ("0.1.0", SECOND, second)]
    assert read_run("resumed").makers == earlier
    steps = read_run("resumed").input["run"]["steps"] + 1
    parlqcd.run("resumed.toml", "resumed", {"run.steps": steps}, progress="none")
    run = read_run("resumed")
    assert run.makers == [*earlier, (VERSION, commit(), second + 1)]
    assert (run.first_release_steps, read_run("own").first_release_steps) == (first, 0)


@each("configurations")
def test_a_configuration_is_read(release, name, comm):
    found, expected = (
        parlqcd.read_configuration(HERE / release / name),
        FACTS[release]["configurations"][name],
    )
    assert found.checksum == "ok"
    assert found.plaquette == pytest.approx(expected["plaquette"], abs=1e-13)
    assert found.link_trace == pytest.approx(expected["link_trace"], abs=1e-13)
    assert expected["metadata"].items() <= found.metadata.items()


@pytest.mark.slow(ranks=2)
@each("averages", lambda release, name: name != "resumed" and (HERE / release / f"{name}.toml").exists())
def test_a_run_goes_on(release, name, comm, common_path):
    folder, stored = common_path / name, stored_history(name, release)
    comm.on_root(shutil.copytree, HERE / release / name, folder)
    tables = tomllib.loads((HERE / release / f"{name}.toml").read_text())
    thermalization = tables["run"]["thermalization"]
    steps = max(0, len(stored) - thermalization) + 2
    observables = own_observables() if name == "own" else None
    results = parlqcd.run(tables, folder, {"run.steps": steps}, progress="none", observables=observables)

    assert results["finished"]
    assert_whole(folder, stored, thermalization + steps - len(stored))
    history = read_run(folder).history
    for column in stored.dtype.names:
        if column in ("plaquette", "phase", "log_weight") or column.startswith((OWN, WINDOW)):
            assert np.isfinite(history[column][len(stored) :]).all(), column
    # A chain with a weight may go on with a better estimator, and RHMC with other rational functions.
    if name in (continuations := FACTS[release]["continuations"]) and name != "rhmc":
        assert history["plaquette"][-2:] == pytest.approx(continuations[name], abs=1e-7)


@every_release
def test_the_stopped_run_was_being_tuned(release):
    stored, run = stored_history("thermalising", release), read_run(HERE / release / "thermalising")
    assert len(stored) < run.input["run"]["thermalization"]
    assert np.isfinite(stored["log_weight"][-1])


@pytest.mark.parametrize(("release", "input"), [(FIRST, "scan.toml"), (SECOND, "scan")])
def test_a_scan_goes_on(release, input, in_a_copy):
    """From the second release on, its folder can stand for the input."""
    folders = [name for name in FACTS[release]["averages"] if name.startswith("scan/")]
    steps = read_run(folders[0]).input["run"]["steps"] + 2
    tasks = command("scan", input, "--output=scan", f"--set=run.steps={steps}")["tasks"]
    assert [task["folder"] for task in tasks] == folders
    for folder in folders:
        assert_whole(folder, stored_history(folder, release), 2)


@pytest.mark.parametrize(("release", "input"), [(FIRST, "hnmc.toml"), (SECOND, "improved.toml")])
def test_a_trial_goes_on(release, input, in_a_copy):
    steps = read_run("trial").input["run"]["steps"] + 2
    assert command("plan", input, f"--steps={steps}", "--output=trial")["trial_steps"] == steps
    assert_whole("trial", stored_history("trial", release), 2)


def test_the_previous_checkpoint_still_stands_in(in_a_copy):
    Path("quenched/checkpoint.h5").write_bytes(b"")
    assert "using the previous checkpoint, at step 0" in read_run("quenched").notes[0]
    assert parlqcd.run("quenched.toml", "quenched", progress="none")["finished"]
    found, stored = read_run("quenched").history["plaquette"], stored_history("quenched")["plaquette"]
    assert len(found) == len(stored)
    # Each step multiplies a rounding error by 10⁴, so on another CPU the chains soon part.
    assert found[:2] == pytest.approx(stored[:2], abs=1e-9)


@every_release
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
    assert_whole("hmc", stored_history("hmc"))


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


@pytest.mark.parametrize("release", [SECOND])
def test_the_fields_of_a_window_are_not_taken_for_grand_canonical_ones(in_a_copy, capsys):
    assert main(["reweight", "gauge.h5", "--mu=0.1"]) == 2
    assert "cannot be reweighted" in capsys.readouterr().err


@pytest.mark.parametrize("release", [SECOND])
@pytest.mark.parametrize("input", ["own.toml", "own"])
def test_a_run_keeps_the_defaults_that_it_had_unless_a_key_is_given(input, in_a_copy):
    before = read_run("own")
    steps = before.input["run"]["steps"]
    parlqcd.run(input, "own", {"run.steps": steps + 1}, progress="none")
    after = read_run("own")
    for section in ("projection", "hmc", "solver"):
        assert before.input[section].items() <= after.input[section].items()
    assert after.tuned["hmc.reflections"] is False
    assert (after.tuned["solver.force_tolerance"], after.tuned["hmc.gauge_steps"]) == (1e-7, 2)
    assert after.tuned["hmc.steps"] == before.tuned["hmc.steps"]
    parlqcd.run(input, "own", {"run.steps": steps + 2, "solver.force_tolerance": 1e-4}, progress="none")
    assert read_run("own").tuned["solver.force_tolerance"] == 1e-4
    with pytest.raises(parlqcd.InputError, match=r"projection\.accuracy was"):
        parlqcd.run(input, "own", {"projection.accuracy": 0.01}, progress="none")
