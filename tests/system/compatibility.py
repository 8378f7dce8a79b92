"""The checks of tools/compatibility. They reach parlqcd only through the environments that they make."""

import configparser
import json
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

CHECKOUT = Path(__file__).resolve().parents[2]
VARIABLES = {
    # The ranks talk through shared memory or loopback, so no network is needed.
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,sm",
    "I_MPI_FABRICS": "shm",
    "UCX_TLS": "self,sm",
    "FI_TCP_IFACE": "lo",
    "FI_SOCKETS_IFACE": "lo",
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
    # Open MPI's ranks would otherwise keep to their cores and spin, which takes minutes on a busy machine.
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    **{f"{tool}_ALLOW_RUN_AS_ROOT{end}": "1" for tool in ("OMPI", "PRTE") for end in ("", "_CONFIRM")},
}
HISTORY = """
import json
from parlqcd.io.store import read_run
history = read_run("run").history
print(json.dumps([x for name in ("plaquette", "delta_h", "log_weight") for x in history[name][2:].tolist()]))
"""


class Environment:
    """parlqcd in a virtual environment of its own, with the given requirements."""

    def __init__(self, folder: Path, *requirements: str) -> None:
        self.folder, self.bin = folder, folder / "venv/bin"
        shutil.copy(CHECKOUT / "tests/system/short_chain.toml", folder / "in.toml")
        self.call("uv", "venv", "--python", sys.executable, "venv")
        self.call("uv", "pip", "install", "--python", "venv", "--editable", CHECKOUT, *requirements)

    def call(self, *command: str | Path, status: int = 0, **more: str) -> str:
        variables = os.environ | VARIABLES | more | {"PATH": f"{self.bin}{os.pathsep}{os.environ['PATH']}"}
        options = {"stdin": subprocess.DEVNULL, "capture_output": True, "text": True, "timeout": 900}
        result = subprocess.run(command, cwd=self.folder, env=variables, **options)
        assert result.returncode == status, result.stdout + result.stderr
        return result.stdout

    def doctor(self, launcher: str | Path = "mpiexec", status: int = 0) -> dict:
        return json.loads(self.call(launcher, "-n", "2", "parlqcd", "doctor", "--json", status=status))

    def chain(self) -> list[float]:
        """Some columns of a noisy HNMC run on two ranks, which is resumed, at last with a scout."""
        for steps, groups in ((2, 1), (3, 1), (6, 2)):
            keys = f"--set=run.steps={steps}", f"--set=parallel.groups={groups}"
            run = "parlqcd", "run", "in.toml", "--output=run", *keys, "--json"
            assert json.loads(self.call("mpiexec", "-n", "2", *run))["steps"] == steps
        return json.loads(self.call("python", "-c", HISTORY))


def lowest_versions() -> dict[str, Version]:
    setup = configparser.ConfigParser()
    setup.read(CHECKOUT / "setup.cfg")
    lines = setup["options"]["install_requires"] + setup["options.extras_require"]["mpich"]
    requirements = map(Requirement, lines.strip().splitlines())
    return {one.name: Version(next(iter(one.specifier)).version) for one in requirements}


@pytest.fixture(scope="session")
def lowest(tmp_path_factory: pytest.TempPathFactory) -> Environment:
    pins = (f"{name}=={version}" for name, version in lowest_versions().items())
    return Environment(tmp_path_factory.mktemp("lowest"), *pins)


@pytest.fixture(scope="session")
def open_mpi(tmp_path_factory: pytest.TempPathFactory) -> Environment:
    return Environment(tmp_path_factory.mktemp("open_mpi"), "openmpi>=5,<6")


@pytest.fixture(scope="session")
def mpich(tmp_path_factory: pytest.TempPathFactory) -> Environment:
    return Environment(tmp_path_factory.mktemp("mpich"), "mpich")


@pytest.fixture(scope="session")
def intel(tmp_path_factory: pytest.TempPathFactory) -> Environment:
    if platform.machine() != "x86_64":
        pytest.skip("Intel MPI is for x86-64")
    return Environment(tmp_path_factory.mktemp("intel"), "impi-rt")


@pytest.fixture(scope="session")
def chain(open_mpi: Environment) -> list[float]:
    return open_mpi.chain()


def test_open_mpi(open_mpi: Environment, chain: list[float]) -> None:
    for launcher in ("mpiexec", "prterun"):
        report = open_mpi.doctor(launcher)
        assert (report["mpi_library"][:10], report["ranks"]) == ("Open MPI 5", 2)
    assert len(chain) == 3 * 6


def test_intel_mpi_gives_the_same_chain(intel: Environment, chain: list[float]) -> None:
    report = intel.doctor()
    assert (report["mpi_library"][:9], report["ranks"]) == ("Intel MPI", 2)
    assert intel.chain() == chain


def test_the_lowest_versions_give_the_same_chain(lowest: Environment, chain: list[float]) -> None:
    report = lowest.doctor()
    assert (report["mpi_library"][:5], report["ranks"]) == ("MPICH", 2)
    assert all(Version(found) == lowest_versions()[name] for name, found in report["packages"].items())
    assert lowest.chain() == pytest.approx(chain, abs=1e-6)  # Another compiler may round otherwise.


def test_mpich_over_libfabric_keeps_the_status_75(mpich: Environment) -> None:
    """It aborts as it ends if anything is left that it wants freed. With NOLOCAL all messages go by TCP."""
    run = "mpiexec", "-n", "2", "parlqcd", "run", "in.toml", "--output=ofi", "--set=run.minutes=1e-9"
    for apart in "01":
        variables = {"MPIR_CVAR_CH4_NETMOD": "ofi", "FI_PROVIDER": "tcp", "MPIR_CVAR_NOLOCAL": apart}
        assert not json.loads(mpich.call(*run, "--json", status=75, **variables))["finished"]


def test_the_lowest_versions_analyse_and_draw(lowest: Environment) -> None:
    stored = CHECKOUT / "tests/release/db54bbc"
    for name, command in {
        "run.png": ("analyze", stored / "hnmc", "--plot"),
        "scan.html": ("analyze", stored / "scan", "--report"),
        "mu.pdf": ("reweight", stored / "hmc", "--method=multi", "--mu=0.1", "--plot"),
    }.items():
        lowest.call("parlqcd", *command, name)
        assert (lowest.folder / name).stat().st_size > 5000


@pytest.mark.parametrize(
    ("library", "owner", "launcher"),
    [
        ("lowest", "open_mpi", "prterun"),
        ("lowest", "open_mpi", "mpiexec"),
        ("intel", "open_mpi", "prterun"),
        ("open_mpi", "lowest", "mpiexec"),
    ],
)
def test_another_library_s_launcher_is_refused(
    library: str, owner: str, launcher: str, request: pytest.FixtureRequest
) -> None:
    report = request.getfixturevalue(library).doctor(request.getfixturevalue(owner).bin / launcher, status=2)
    assert "does not match" in report["problems"][0]
