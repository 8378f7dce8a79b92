import sys

import pytest

from tests.cli.runs import INPUT
from tests.jobs.test_chain import STEP
from tests.results.folders import command

ARGUMENTS = ["in put.toml", "it's $HOME", "-B", "0..2", "--beta", "5.1", "5.2", "--set", "run.start=a b"]


@pytest.fixture(autouse=True)
def _real_scan_and_mock_run(slurm):
    (slurm.folder / "in put.toml").write_text(INPUT)
    slurm.mock("parlqcd", f'[ "$1" = scan ] && exec "{sys.executable}" -m parlqcd "$@"; {STEP}; exit 75')


def run_task(slurm, task):
    return slurm.run("array.sbatch", *ARGUMENTS, SLURM_ARRAY_JOB_ID="7", SLURM_ARRAY_TASK_ID=str(task))


def test_a_task_runs_its_point_and_requeues_itself_alone(slurm, capsys, monkeypatch):
    monkeypatch.chdir(slurm.folder)
    task = command(capsys, "scan", ARGUMENTS[0], "--output", *ARGUMENTS[1:], "--dry-run")["tasks"][5]
    assert run_task(slurm, 5).returncode == 0
    assert slurm.calls("srun") == [task["command"]]
    assert (slurm.folder / "it's $HOME/B2-beta5.2/checkpoint.h5").exists()
    assert slurm.calls("scontrol") == [["requeue", "7_5"]]


def test_a_task_beyond_the_scan_fails(slurm):
    job = run_task(slurm, 6)
    assert (job.returncode, slurm.calls("srun")) == (2, [])
    assert "tasks 0 to 5" in job.stderr


def test_outside_an_array_it_tells_how_to_submit(slurm):
    job = slurm.run("array.sbatch", *ARGUMENTS)
    assert (job.returncode, slurm.calls("srun")) == (2, [])
    assert "--array=0-5" in job.stderr
