"""The kernel cache, as new processes meet it."""

import compileall
import json
import platform
import shutil
from pathlib import Path

import numpy as np
import pytest

import parlqcd
from tests.processes import call

PHYSICS = """
import json, pathlib, sys, time
import parlqcd
from parlqcd.io.store import read_run
from parlqcd.kernels.compiler.cache import cached
from parlqcd.parallel.world import world

builds = []
def build():
    builds.append(1)
    time.sleep(0.2)
    return b"code"

comm, folder = world(), pathlib.Path(sys.argv[1])
comm.barrier()
cached("probe", build)
tables = {"lattice": {"size": [2, 2, 2, 4]}, "action": {"beta": 5.2, "kappa": 0.15}}
tables |= {"run": {"thermalization": 0, "steps": 2}, "hmc": {"length": 0.05, "steps": 1}}
parlqcd.run(tables, folder, progress="none")
x = parlqcd.trlog_difference(parlqcd.read_configuration(folder), 0.15, 2, noises=1).difference
history = {name: list(read_run(folder).history[name]) for name in ("plaquette", "delta_h")}
results = {"builds": comm.sum(len(builds)), "x": list(x), **history}
if comm.rank == 0:
    print(json.dumps(results))
"""
# The least work that needs both a vector kernel and a numba loop. Unit links at rest have the trace 3.
MOVE = """
from parlqcd.gauge.field import GaugeField, cold_links
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.parallel.communicator import Communicator

lattice = Lattice((2, 2, 2, 4), Communicator())
field = GaugeField(Layout(lattice), cold_links(lattice))
field.move(0.1)
print(round(field.links.sum() / (4 * lattice.volume), 9))
"""
FOLDER_AFTER_EACH_EDIT = """
import pathlib
from parlqcd.kernels.compiler.cache import wanted_folder

print(wanted_folder())
for source in pathlib.Path("parlqcd/kernels").rglob("*.py"):
    source.write_bytes(source.read_bytes() + b"# edited")
    wanted_folder.cache_clear()
    print(wanted_folder())
"""
READS_A_CONSTANT = """
from parlqcd.kernels.constant import VALUE
from parlqcd.kernels.compiler.scalar import compiled

@compiled("i8()")
def value():
    return VALUE
"""


class Installation:
    """A copy of the package with a cache of its own, which starts cold."""

    def __init__(self, home):
        self.home, self.package, self.cache = home, home / "parlqcd", home / "cache"
        shutil.copytree(Path(parlqcd.__file__).parent, self.package)

    def python(self, script, *arguments, ranks=1, **variables):
        """The output of a script. `python -c` imports from the working directory first."""
        variables = {"NUMBA_CACHE_DIR": str(self.cache)} | variables
        result = call(*arguments, program=("-c", script), ranks=ranks, cwd=self.home, env=variables)
        assert result.returncode == 0, result.stderr
        return result.stdout.strip()


def files_in(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def fresh(tmp_path):
    return Installation(tmp_path)


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    installation = Installation(tmp_path_factory.mktemp("shared"))
    compileall.compile_dir(installation.package, quiet=1)  # as pip does
    installation.as_installed = files_in(installation.package)
    return installation


@pytest.fixture(scope="module")
def cold_start(shared):
    """The results of four ranks that met an empty cache."""
    return json.loads(shared.python(PHYSICS, "cold", ranks=4))


@pytest.mark.slow
def test_one_of_four_ranks_fills_a_cold_cache(cold_start):
    assert cold_start["builds"] == 1


@pytest.mark.slow
def test_nothing_is_written_into_the_package(shared, cold_start):
    assert files_in(shared.package) == shared.as_installed


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="these CPU names are for x86-64")
@pytest.mark.parametrize("cpu", ["haswell", "generic"])
def test_other_cpus_share_the_cache_and_agree(shared, cold_start, cpu):
    before = files_in(shared.cache)
    results = json.loads(shared.python(PHYSICS, cpu, NUMBA_CPU_NAME=cpu))
    assert results["builds"] == 1
    filled = files_in(shared.cache)
    assert before.items() < filled.items()
    again = json.loads(shared.python(PHYSICS, f"{cpu}-again", NUMBA_CPU_NAME=cpu))
    assert again == results | {"builds": 0}
    assert files_in(shared.cache) == filled
    for name in ("x", "plaquette", "delta_h"):
        np.testing.assert_allclose(results[name], cold_start[name], rtol=0, atol=1e-10, err_msg=name)


def test_a_cache_that_cannot_be_made_is_done_without(fresh):
    fresh.cache.write_text("a file, which stops even root")
    assert fresh.python(MOVE) == "3.0"


def test_damaged_files_are_replaced(fresh):
    """Zeros in the machine code leave numba's files readable, and would crash the process."""
    fresh.python(MOVE)
    code = {path: data for path in files_in(fresh.cache) if b"ELF" in (data := path.read_bytes())}
    assert any(path.suffix == ".nbc" for path in code)
    for path, data in code.items():
        start = data.index(b"ELF") + 64
        code[path] = data[:start] + bytes(256) + data[start + 256 :]
        path.write_bytes(code[path])
    assert fresh.python(MOVE) == "3.0"
    assert not any(path.exists() and path.read_bytes() == data for path, data in code.items())


def test_an_edit_of_any_kernel_source_gives_a_new_folder(fresh):
    folders = fresh.python(FOLDER_AFTER_EACH_EDIT).splitlines()
    assert len(set(folders)) == 1 + len(list((fresh.package / "kernels").rglob("*.py")))


@pytest.mark.slow
def test_an_edit_reaches_a_loop_in_another_file(fresh):
    """numba's own cache would miss this: it looks only at the file that holds the function."""
    (fresh.package / "kernels" / "reader.py").write_text(READS_A_CONSTANT)
    for value in ("1", "22"):
        (fresh.package / "kernels" / "constant.py").write_text(f"VALUE = {value}")
        assert fresh.python("from parlqcd.kernels.reader import value; print(value())") == value
