"""A run that starts from another never replays its random numbers."""

import numpy as np
import pytest

import parlqcd
from parlqcd.io.store import read_run
from parlqcd.runs.scan_tasks import read_tasks
from tests.cli.runs import assert_same_chain

INPUT = {
    "lattice": {"size": [2, 2, 2, 4]},
    "action": {"beta": 5.2},
    "run": {"algorithm": "quenched", "thermalization": 1, "steps": 2, "save_every": 1},
}


def run(folder, **keys):
    """Returns the seed that the chain has."""
    parlqcd.run(INPUT, folder, {f"run.{name}": value for name, value in keys.items()}, progress="none")
    return read_run(folder).input["run"]["seed"]


@pytest.mark.parametrize("given", [1, 5])
@pytest.mark.parametrize("within", ["", "configurations/step_00000002.nersc"])
def test_each_run_of_a_line_has_its_own_numbers(tmp_path, capsys, given, within):
    seeds = [run(tmp_path / "a", seed=given)]
    for parent, child in ("ab", "bc", "cd"):
        seeds.append(run(tmp_path / child, seed=given, start=tmp_path / parent / within))
        assert f"has the seed {seeds[-1]}" in capsys.readouterr().err
    assert (seeds[0], len(set(seeds))) == (given, 4)
    assert "duplicated seed" not in str(parlqcd.analyze(tmp_path))


def test_a_new_seed_is_kept_and_an_old_one_remembered(tmp_path):
    run(tmp_path / "a")
    assert run(tmp_path / "b", start=tmp_path / "a", seed=7) == 7
    assert run(tmp_path / "c", start=tmp_path / "b") not in (1, 7)


def test_the_same_command_resumes_without_the_start(comm, common_path):
    first, whole, halves = (common_path / name for name in ("first", "whole", "halves"))
    run(first)
    seed = run(whole, start=first, steps=4)
    run(halves, start=first)
    comm.on_root(first.rename, common_path / "moved")
    assert run(halves, start=first, steps=3) == run(halves, seed=seed, steps=4) == seed
    assert_same_chain(whole, halves)
    with pytest.raises(parlqcd.InputError, match=r"run\.seed was"):
        run(halves, seed=2)


def test_the_stored_seed_is_the_one_that_acts(tmp_path):
    run(tmp_path / "a")
    seed = run(tmp_path / "b", start=tmp_path / "a")
    assert run(tmp_path / "c", start=tmp_path / "a", seed=seed) == seed
    np.testing.assert_array_equal(*(read_run(tmp_path / name).history["plaquette"] for name in "bc"))


def test_a_scan_knows_a_run_that_has_its_own_seed(tmp_path):
    (task,) = read_tasks(INPUT, {"scan.beta": 5.2}, tmp_path / "scan", None)
    given = run(tmp_path / "a", seed=task.settings.run.seed)
    assert run(task.folder, seed=given, start=tmp_path / "a") != given
    assert task.looked_up().finished
