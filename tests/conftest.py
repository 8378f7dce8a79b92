"""Fixtures for all tests. Those that take `comm` also run under mpiexec; see tools/test."""

import json
import os
import sys
from pathlib import Path

import pytest

# One BLAS thread, as in the commands: idle threads spin, and starve the other ranks.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

SHARED = Path(__file__).resolve().parents[2] / "shared"
DATA = Path(__file__).parent / "data"


@pytest.fixture(scope="session")
def comm():
    from parlqcd.parallel.world import world

    return world()


@pytest.fixture
def common_path(comm, tmp_path):
    """A temporary folder that is the same on all ranks."""
    yield comm.broadcast(tmp_path)
    comm.barrier()


@pytest.fixture(scope="session")
def gauge_files():
    if not (SHARED / "gauge").is_dir():
        pytest.skip(f"the public gauge files are not in {SHARED / 'gauge'}")
    return SHARED / "gauge"


@pytest.fixture(scope="session")
def reference():
    """Values from other codes and from dense matrices. The file names their sources."""
    return json.loads((DATA / "reference.json").read_text())


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="add the long tests, such as statistical chains")


def is_left_out(item, slow):
    from parlqcd.parallel.world import world

    if any(world().size < mark.args[0] for mark in item.iter_markers("needs_ranks")):
        return True
    # Four ranks take turns on two cores. What they add to two is a lattice that is split in two directions.
    if not slow and world().size > 2 and item.path.parent.name != "lattice":
        return True
    return not slow and any(world().size >= mark.kwargs.get("ranks", 1) for mark in item.iter_markers("slow"))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    # A test that takes `comm` runs on any number of ranks, so `--only-mpi` selects it.
    if config.getoption("--only-mpi"):
        items[:] = [item for item in items if "comm" in item.fixturenames]
        for item in items:
            item.add_marker("mpi")
    left_out = [item for item in items if is_left_out(item, config.getoption("--slow"))]
    config.hook.pytest_deselected(items=left_out)
    items[:] = [item for item in items if item not in left_out]


def pytest_runtest_logreport(report):
    """A rank that fails alone would leave the others waiting for ever."""
    if report.failed and "mpi" in report.keywords:
        from parlqcd.parallel.abort import abort

        print(f"\nFAILED {report.nodeid}\n{report.longreprtext}", file=sys.stderr)
        abort(1)
