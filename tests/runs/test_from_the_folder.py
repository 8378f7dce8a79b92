"""A folder knows its own input, and Python's functions take what people give them."""

import tomllib

import numpy as np
import pytest

import parlqcd
from parlqcd.cli.commands.example import FOLDER, names
from parlqcd.inputs.input_file import read_settings
from parlqcd.inputs.settings import as_written
from tests.cli.runs import INPUT, assert_same_chain, steps_saved
from tests.results.folders import command

TABLES = tomllib.loads(INPUT)
BRIEF = {"run.thermalization": 2, "run.steps": 2, "projection.estimator": "exact"}


@pytest.mark.parametrize("name", names())
def test_stored_tables_give_the_same_settings(name):
    settings = read_settings(tomllib.loads((FOLDER / f"{name}.toml").read_text()))
    assert read_settings(as_written(settings.tables())).tables() == settings.tables()


def test_a_run_resumes_without_its_input_and_its_sets(tmp_path, capsys):
    keys = BRIEF | {"action.beta": 5.3, "action.c1": -0.2, "lattice.grid": [1, 1, 1, 1]}
    parlqcd.run(TABLES, tmp_path / "whole", keys | {"run.steps": 4}, progress="none")
    parlqcd.run(TABLES, tmp_path / "parts", keys, progress="none")
    command(capsys, "run", tmp_path / "parts", "--set", "run.steps=3")
    assert command(capsys, "run", "--output", tmp_path / "parts")["steps"] == 3
    parlqcd.run(tmp_path / "parts", overrides={"run.steps": 4}, progress="none")
    assert_same_chain(tmp_path / "whole", tmp_path / "parts")
    assert "was 5.3 and is now 5.0" in command(
        capsys, "run", tmp_path / "parts", "--set=action.beta=5", status=2
    )
    assert "nothing to resume" in command(capsys, "run", "--output", tmp_path / "none", status=2)
    assert "give an input file and --output" in command(capsys, "run", status=2)


def test_a_scan_takes_arrays_and_resumes_from_its_folder(comm, common_path):
    lists = {"baryon_number": np.arange(2), "beta": np.array([5.1], np.float32), "start": ["hot", "cold"]}
    keys = BRIEF | {"lattice.size": np.array([2, 2, 2, 4]), "projection.guide": np.True_}
    first = parlqcd.scan(TABLES, common_path, keys, task=np.int64(0), progress="none", **lists)
    assert first["tasks"][0]["folder"] == str(common_path / "B0-beta5.1-hot")
    found = parlqcd.scan(common_path, progress="none", observables={"one": lambda u: 1})
    assert (found["finished"], len(found["tasks"])) == (True, 4)
    assert steps_saved(common_path / "B1-beta5.1-cold") == 4
    assert list(parlqcd.history(common_path / "B1-beta5.1-cold")["one"]) == [1, 1]


def test_a_damaged_scan_file_is_named(tmp_path, capsys):
    (tmp_path / "B0").mkdir()
    (tmp_path / "B0/scan.json").write_text("{")
    assert "scan.json is damaged" in command(capsys, "scan", tmp_path, status=2)


def test_plan_is_a_function_and_knows_windows():
    keys = {"projection.estimator": "exact", "projection.up_to": 2}
    found = parlqcd.plan(TABLES, keys, thermalization=4, steps=np.int32(3), progress="none")
    assert (found["trial_steps"], found["signal"]["verdict"]) == (3, "unknown")
    assert found["baryon_number"] in (1, 2)


def test_trlog_takes_the_action_that_a_run_or_a_file_states(tmp_path, capsys):
    folder = tmp_path / "run"
    action = {"action.csw": 1.2, "action.flavours": 4, "action.kappa": 0.12, "run.save_every": 2}
    parlqcd.run(TABLES, folder, BRIEF | action | {"run.algorithm": "hmc"}, progress="none")
    file = parlqcd.read_configuration(folder)
    expected = parlqcd.trlog_difference(file, 0.12, 3, csw=1.2, flavours=4, method="exact").difference
    np.testing.assert_array_equal(
        parlqcd.trlog_difference(folder, angles=3, method="exact").difference, expected
    )
    found = command(
        capsys, "trlog", folder / "configurations/step_00000002.nersc", "--angles=3", "--method=exact"
    )
    assert found["difference"] == pytest.approx(expected)
    assert found["notes"] == ["as the file states, kappa = 0.12, csw = 1.2, flavours = 4"]
    other = parlqcd.trlog_difference(str(folder), angles=3, csw=0, method="exact").difference
    assert other[1] != pytest.approx(expected[1])
    pure = {"lattice": TABLES["lattice"], "action": {"beta": 6}, "run": {"algorithm": "quenched", "steps": 0}}
    parlqcd.run(pure, tmp_path / "pure", {"run.thermalization": 1}, progress="none")
    assert "does not say at which kappa" in command(
        capsys, "trlog", tmp_path / "pure", "--absolute", status=2
    )
