import os
import signal
import socket
import subprocess

import pytest

from parlqcd.parallel.launcher import Launcher, cannot_connect, is_only_copy, launcher

BATCH_SCRIPT = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "8", "SLURM_NPROCS": "8", "SLURM_PROCID": "0"}
SRUN = BATCH_SCRIPT | {"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "5"}
#: Task 0 of a step that is an interactive shell, or that was started from one.
FIRST = SRUN | {"SLURM_PTY_PORT": "4000", "SLURM_PROCID": "0"}
PMI = {"PMI_RANK": "0", "PMI_SIZE": "1", "PMI_FD": "11"}
PMIX = {"PMIX_RANK": "0", "PMIX_NAMESPACE": "slurm.pmix.7.0"}
MPICH, OPEN_MPI, INTEL = "MPICH configure: --with-pm=hydra", "Open MPI v5.0.7", "Intel(R) MPI Library 2021.18"


@pytest.mark.parametrize(
    ("environment", "rank", "size"),
    [
        ({}, 0, 1),
        (BATCH_SCRIPT, 0, 1),
        (SRUN, 5, 8),
        (SRUN | {"SLURM_PTY_PORT": "4000"}, 5, 8),
        (FIRST | {"SLURM_STEP_ID": "4294967290"}, 0, 1),
        (SRUN | {"PMI_RANK": "1", "PMI_SIZE": "2"}, 1, 2),
        (SRUN | {"OMPI_COMM_WORLD_RANK": "2", "OMPI_COMM_WORLD_SIZE": "3"}, 2, 3),
        (SRUN | {"PARLQCD_MPI": "off"}, 0, 1),
        ({"PMI_RANK": "", "PMI_SIZE": "many"}, 0, 1),
        ({"PMIX_RANK": "3"}, 3, None),
        ({"PMI_ID": "3", "PMI_PORT": "localhost:1"}, 3, None),
        ({"PALS_RANKID": "3"}, 3, None),
        ({"PMIX_MCA_gds": "hash", "PMI_NO_FORK": "1"}, 0, 1),
    ],
)
def test_the_innermost_launcher_counts(environment, rank, size):
    found = launcher(environment)
    assert (found.rank, found.size) == (rank, size)


@pytest.mark.parametrize(
    ("command", "terminal", "given", "added", "rank", "size"),
    [
        pytest.param("bash", True, FIRST, {}, 0, 1, id="at a prompt"),
        pytest.param("bash --norc", True, FIRST | PMI | {"PMI_SIZE": "8"}, {}, 0, 1, id="prompt, pmi2"),
        pytest.param("bash", True, FIRST | PMIX, {}, 0, 1, id="prompt, pmix"),
        pytest.param("tmux new", True, FIRST, {}, 0, 1, id="prompt within another program"),
        pytest.param("bash", True, FIRST | PMI, {"PMI_SIZE": "2"}, 0, 2, id="mpiexec at a prompt"),
        pytest.param("bash", True, FIRST | PMIX, {"PMIX_NAMESPACE": "p"}, 0, None, id="prterun at a prompt"),
        pytest.param("bash job.sh", False, FIRST, {}, 0, 8, id="srun at a prompt"),
        pytest.param("bash job.sh", False, SRUN | PMI, {}, 5, 8, id="srun at a prompt with pmi2"),
        pytest.param("bash job.sh", False, SRUN | PMIX, {}, 5, 8, id="srun with pmix"),
        pytest.param("bash job.sh", True, FIRST | PMIX, {}, 0, 8, id="srun --pty of a script"),
        pytest.param("bash batch.sh", False, FIRST | PMI, {}, 0, 1, id="sbatch at a prompt"),
    ],
)
def test_slurm_s_task_tells_what_is_inherited(command, terminal, given, added, rank, size, tmp_path):
    """A real process, with the `command` line and the variables that SLURM has `given` it, is the task."""
    name, *arguments = command.split()
    for script in ("new", "job.sh", "batch.sh"):
        (tmp_path / script).write_text("echo $$; read")
    ours, theirs = os.openpty() if terminal else reversed(os.pipe())
    parent = f"slurmstepd: [7.{'batch' if 'batch.sh' in arguments else 0}]"
    start = f"""(export SLURM_TASK_PID=$BASHPID PROMPT_COMMAND='echo $$'; exec -a {name} bash "$@"); exit"""
    environment = given | {"HOME": str(tmp_path), "PATH": os.environ["PATH"]}
    with subprocess.Popen(
        [parent, "-c", start, "", *arguments],
        executable="bash",
        env=environment,
        cwd=tmp_path,
        stdin=theirs,
        stdout=subprocess.PIPE,
        stderr=theirs if terminal else None,
        start_new_session=True,
    ) as daemon:
        task = int(daemon.stdout.readline())
        try:
            found = launcher(given | added | {"SLURM_TASK_PID": str(task)})
        finally:
            os.kill(task, signal.SIGKILL)
    os.close(ours)
    os.close(theirs)
    assert (found.rank, found.size) == (rank, size)


def test_an_mpich_without_pmix_needs_an_open_pmi_socket():
    with socket.socket(socket.AF_UNIX) as connection:
        pmi = {"PMI_FD": str(connection.fileno())}
        assert not cannot_connect(MPICH, PMIX | pmi)
    assert cannot_connect(MPICH, pmi)
    assert cannot_connect(MPICH, PMIX)
    assert not cannot_connect(MPICH, {})
    assert not cannot_connect("MPICH configure: --with-pmix=/usr", PMIX)
    assert not cannot_connect(OPEN_MPI, PMIX)


def test_without_a_count_only_a_library_that_speaks_to_the_launcher_is_believed():
    libraries = ("", MPICH, INTEL, OPEN_MPI)
    for started, believed in (
        (launcher(PMIX), [OPEN_MPI]),
        (launcher({"PMI_ID": "0"}), [MPICH, INTEL]),
        (launcher({"PMIX_RANK": "1"}), []),
        (Launcher(), list(libraries)),
    ):
        assert [library for library in libraries if is_only_copy(started, library)] == believed
