import pytest

from tests.parallel.test_launcher import BATCH_SCRIPT
from tests.processes import assert_refused, call, call_json
from tests.release.conftest import RELEASE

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
    assert_refused(result, "2 copies", "no MPI library", "no-such-libmpi.so", "pip install mpich")


@pytest.mark.parametrize("inherited", [{}, {"SLURM_PTY_PORT": "4000"}], ids=["batch", "salloc"])
def test_a_launcher_that_the_library_ignores_is_refused(inherited, tmp_path):
    result = call("run", "in.toml", "--output", tmp_path / "run", env=SRUN_WITHOUT_PMI | inherited)
    assert_refused(result, "does not match", "srun started 4 copies", "--mpi=pmi2")
    report = call_json("doctor", env=SRUN_WITHOUT_PMI, status=2)
    assert not report["ok"]
    assert "does not match" in report["problems"][0]


@pytest.mark.parametrize("env", [BATCH_SCRIPT, SRUN_WITHOUT_PMI | {"PARLQCD_MPI": "off"}])
def test_no_false_alarm(env):
    assert call_json("doctor", env=env)["ok"]


def test_mpich_under_a_pmix_launcher_is_refused():
    if not call_json("doctor")["mpi_library"].startswith("MPICH"):
        pytest.skip("this is no MPICH")
    report = call_json("doctor", env={"PMIX_RANK": "0"}, status=2)
    assert "a PMIx launcher" in report["problems"][0]
    other = call("doctor", env={"PMIX_RANK": "1"})
    assert (other.returncode, other.stdout) == (2, "")


@pytest.mark.parametrize(
    ("env", "started"),
    [({}, False), ({"PMI_RANK": "0", "PMI_SIZE": "1"}, False), ({"PARLQCD_MPI": "on"}, True)],
)
def test_one_process_does_not_start_mpi(env, started):
    program = f"""
from parlqcd.cli.main import main
assert main(["inspect", {str(RELEASE / "gauge.h5")!r}]) == main(["doctor"]) == 0
from mpi4py import MPI
print(MPI.Is_initialized())
"""
    result = call(program=("-c", program), env=env)
    assert result.stdout.split()[-1] == str(started), result.stderr


def test_ranks_that_the_caller_has_started_are_used_under_any_launcher():
    program = """
import os
from mpi4py import MPI
from parlqcd.parallel.world import world
os.environ.clear()
assert world().size == 2
"""
    assert call(program=("-c", program), ranks=2).returncode == 0


@pytest.mark.slow
def test_ranks_that_see_different_folders_are_told_so(tmp_path):
    program = f"""
import os, sys, tempfile
from parlqcd.cli.main import main
os.chdir(tempfile.mkdtemp(dir={str(tmp_path)!r}))
sys.exit(main(["run", {str(RELEASE / "quenched.toml")!r}, "--output", "run"]))
"""
    assert_refused(call(program=("-c", program), ranks=2), "rank 1", "shared folder", status=1)
