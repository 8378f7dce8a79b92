import pytest

from tests.parallel.test_launcher import BATCH_SCRIPT
from tests.processes import assert_refused, call, call_json

NO_LIBRARY = {"MPI4PY_LIBMPI": "no-such-libmpi.so"}
SRUN_WITHOUT_PMI = {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "4"}


@pytest.fixture(scope="module")
def without_library():
    """A hidden library stands for an absent one, unless mpi4py was built against it."""
    if call(program=("-c", "import mpi4py.MPI"), env=NO_LIBRARY).returncode == 0:
        pytest.skip("this mpi4py is linked to its MPI library")
    return NO_LIBRARY


def test_doctor_counts_the_ranks():
    report = call_json("doctor", ranks=2)
    assert (report["ok"], report["ranks"], report["nodes"]) == (True, 2, 1)
    assert report["launcher"]
    assert report["mpi_library"]
    assert report["vector_bits"] >= 128


def test_without_a_library_one_process_works(without_library):
    report = call_json("doctor", env=without_library)
    assert (report["ok"], report["ranks"], report["mpi_library"]) == (True, 1, None)


def test_without_a_library_several_copies_are_refused(without_library, tmp_path):
    result = call("run", "in.toml", "--output", tmp_path / "run", ranks=2, env=without_library)
    assert_refused(result, "2 copies", "no MPI library", "pip install mpich")


def test_a_launcher_that_the_library_ignores_is_refused(tmp_path):
    result = call("run", "in.toml", "--output", tmp_path / "run", env=SRUN_WITHOUT_PMI)
    assert_refused(result, "does not match", "srun started 4 copies", "--mpi=pmi2")
    report = call_json("doctor", env=SRUN_WITHOUT_PMI, status=2)
    assert not report["ok"]
    assert "does not match" in report["problems"][0]


@pytest.mark.parametrize("env", [BATCH_SCRIPT, SRUN_WITHOUT_PMI | {"PARLQCD_MPI": "off"}])
def test_no_false_alarm(env):
    assert call_json("doctor", env=env)["ok"]
