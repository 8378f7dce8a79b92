import signal

import pytest

from tests.cli.runs import INPUT, assert_same_chain
from tests.processes import call_json, finish, wait_for

# Bodies for a mock `parlqcd run IN --output DIR`.
STEP = 'mkdir -p "$4"; echo $$ >"$4/checkpoint.h5"'
STEP_UNTIL_WARNED = f"""
trap '{STEP}; sleep 0.1; exit 75' USR1
touch started
for _ in $(seq 3000); do sleep 0.01; done
"""


@pytest.mark.slow
def test_the_real_program_is_requeued_until_its_chain_is_complete(slurm):
    (slurm.folder / "in put.toml").write_text(INPUT)
    short = ["--set=run.algorithm=hmc", "--set=run.thermalization=0", "--set=run.steps=2"]
    for _ in range(2):  # With no time to spare, a job makes one step.
        job = slurm.run("chain.sbatch", "in put.toml", "my run", *short, "--set=run.minutes=1e-9")
        assert job.returncode == 0, job.stderr
        assert slurm.calls("scontrol") == [["requeue", "7"]]
    call_json("run", "in put.toml", "--output", "undisturbed", *short, cwd=slurm.folder)
    assert_same_chain(slurm.folder / "my run", slurm.folder / "undisturbed")


@pytest.mark.parametrize("status", [0, 1, 2, 137])
def test_only_status_75_requeues(slurm, status):
    slurm.mock("parlqcd", f"{STEP}; exit {status}")
    assert slurm.run("chain.sbatch", "in.toml", "out").returncode == status
    assert slurm.calls("scontrol") == []


def test_a_job_that_makes_no_step_is_not_requeued(slurm):
    slurm.mock("parlqcd", 'mkdir -p "$4"; echo same >"$4/checkpoint.h5"; exit 75')
    slurm.run("chain.sbatch", "in.toml", "out")
    job = slurm.run("chain.sbatch", "in.toml", "out")
    assert job.returncode == 75
    assert "made no step" in job.stderr
    assert len(slurm.calls("scontrol")) == 1


@pytest.mark.parametrize(("sent", "status", "requeues"), [(signal.SIGUSR1, 0, 1), (signal.SIGTERM, 75, 0)])
def test_a_warning_requeues_and_a_cancellation_does_not(slurm, sent, status, requeues):
    slurm.mock("parlqcd", STEP_UNTIL_WARNED)
    job = slurm.start("chain.sbatch", "in.toml", "out")
    wait_for((slurm.folder / "started").exists, job)
    job.send_signal(sent)
    assert finish(job).returncode == status
    assert (slurm.folder / "out" / "checkpoint.h5").exists()
    assert len(slurm.calls("scontrol")) == requeues


def test_a_site_that_kills_on_a_bad_exit_does_not_hide_the_75(slurm):
    slurm.mock("parlqcd", f"{STEP}; exit 75")
    slurm.mock("srun", '"$@"; status=$?; [ "${SLURM_KILL_BAD_EXIT:-1}" = 0 ] || status=137; exit $status')
    assert slurm.run("chain.sbatch", "in.toml", "out").returncode == 0
    assert slurm.calls("scontrol") == [["requeue", "7"]]


def test_a_refused_requeue_is_reported(slurm):
    slurm.mock("parlqcd", f"{STEP}; exit 75")
    slurm.mock("scontrol", "exit 1")
    job = slurm.run("chain.sbatch", "in.toml", "out")
    assert job.returncode == 75
    assert "submit the same command again" in job.stderr


def test_the_launcher_can_be_chosen(slurm):
    slurm.mock("mpiexec")
    slurm.run("chain.sbatch", "in.toml", "out", PARLQCD_LAUNCHER="mpiexec -n 4")
    assert slurm.calls("mpiexec") == [["-n", "4", "parlqcd", "run", "in.toml", "--output", "out"]]


def test_missing_arguments_give_the_usage(slurm):
    job = slurm.run("chain.sbatch", "in.toml")
    assert job.returncode == 2
    assert "usage" in job.stderr
