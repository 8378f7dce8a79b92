import pytest

from parlqcd.parallel.launcher import cannot_connect, launcher

BATCH_SCRIPT = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "8", "SLURM_NPROCS": "8", "SLURM_PROCID": "0"}
SRUN = BATCH_SCRIPT | {"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "5"}


@pytest.mark.parametrize(
    ("environment", "rank", "size"),
    [
        ({}, 0, 1),
        (BATCH_SCRIPT, 0, 1),
        (SRUN, 5, 8),
        (SRUN | {"SLURM_PTY_PORT": "4000"}, 0, 1),
        (SRUN | {"PMI_RANK": "1", "PMI_SIZE": "2"}, 1, 2),
        (SRUN | {"OMPI_COMM_WORLD_RANK": "2", "OMPI_COMM_WORLD_SIZE": "3"}, 2, 3),
        (SRUN | {"PARLQCD_MPI": "off"}, 0, 1),
        ({"PMI_RANK": "", "PMI_SIZE": "many"}, 0, 1),
    ],
)
def test_the_innermost_launcher_counts(environment, rank, size):
    found = launcher(environment)
    assert (found.rank, found.size) == (rank, size)


def test_only_an_mpich_without_pmix_cannot_connect_to_a_pmix_launcher():
    plain, pmix = "MPICH configure: --with-pm=hydra", {"PMIX_RANK": "0"}
    assert cannot_connect(plain, pmix)
    assert not cannot_connect(plain, {})
    assert not cannot_connect(plain, pmix | {"PMI_FD": "9"})
    assert not cannot_connect("MPICH configure: --with-pmix=/usr", pmix)
    assert not cannot_connect("Open MPI v5.0.7", pmix)
