"""Fixtures for all tests. Those that take `comm` also run under mpiexec; see tools/test."""

import json
from pathlib import Path

import pytest

from parlqcd.parallel.world import world

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def comm():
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
def reference(gauge_files):
    return json.loads((SHARED / "reference.json").read_text())


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """A test that takes `comm` runs on any number of ranks, so `--only-mpi` selects it."""
    if config.getoption("--only-mpi"):
        for item in items:
            if "comm" in item.fixturenames:
                item.add_marker("mpi")
