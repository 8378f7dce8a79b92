"""A scan on several ranks, which make its runs side by side."""

import os
import signal

import pytest

from tests.cli.runs import assert_same_chain, steps_saved
from tests.cli.test_stopping import TELLING_PIDS
from tests.processes import assert_refused, call, call_json, finish, start, wait_for

INPUT = """
lattice.size = [2, 2, 2, 4]
action.kappa = 0.12
scan.beta = [5.0, 5.1, 5.2, 5.3]
run = {thermalization = 2, steps = 2, checkpoint_seconds = 0}
"""
ENDLESS = "--set=run.steps=1000000"


@pytest.fixture
def scan(tmp_path):
    (tmp_path / "in.toml").write_text(INPUT)
    return "scan", tmp_path / "in.toml", "-o", tmp_path / "out"


@pytest.mark.slow
def test_teams_make_the_chains_of_one_rank(scan, tmp_path):
    alone = call_json(*scan, "-o", tmp_path / "alone")["tasks"]
    result = call(*scan, ranks=2)
    assert result.returncode == 0, result.stderr
    assert "2 runs at a time, on 1 rank each" in result.stderr
    assert result.stdout.count("finished") == len(alone) == 4
    for folder in (tmp_path / "alone").iterdir():
        assert_same_chain(folder, tmp_path / "out" / folder.name)


@pytest.mark.slow
def test_a_signal_to_one_rank_stops_all_teams(scan, tmp_path):
    process = start(*scan, ENDLESS, "--progress=none", ranks=2, program=TELLING_PIDS, cwd=tmp_path)
    wait_for(lambda: all(steps_saved(tmp_path / f"out/beta{beta}") for beta in (5.0, 5.1)), process)
    os.kill(int(next(tmp_path.glob("*.pid")).stem), signal.SIGTERM)
    result = finish(process)
    assert result.returncode == 75
    assert result.stderr.count("stopped by SIGTERM with a checkpoint") == 2


@pytest.mark.slow
def test_a_folder_that_one_team_cannot_use_stops_the_others(scan, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/beta5.1").write_text("a file in the way")
    result = call(*scan, ENDLESS, ranks=2)
    assert_refused(result, "beta5.1", status=result.returncode or 1)
    assert "stopped by the failure of task 1" in result.stderr
