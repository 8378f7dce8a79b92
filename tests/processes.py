"""The real command line, in processes of its own."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

TIMEOUT = 300
LAUNCHER_VARIABLES = ("PMI_", "PMIX_", "OMPI_", "MPI_LOCAL", "HYDRA_", "MV2_", "SLURM_")
PARLQCD = ("-m", "parlqcd")
# The ranks share their cores with other tests, so MPI too must not spin while it waits.
SHARING_CORES = {
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def start(*arguments, ranks=1, program=PARLQCD, env=None, **options):
    """Start Python with `program`, under mpiexec if there are several ranks."""
    command = [sys.executable, *program, *map(str, arguments)]
    if ranks > 1:
        mpiexec = shutil.which(
            "mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        )
        if mpiexec is None:
            pytest.skip("there is no mpiexec")
        command = [mpiexec, "-n", str(ranks), *command]
    clean = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(LAUNCHER_VARIABLES) or name.startswith("OMPI_ALLOW_")
    }
    if ranks > 1:
        clean |= SHARING_CORES
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, env=clean | (env or {}), text=True, **pipes | options)


def finish(process):
    try:
        stdout, stderr = process.communicate(timeout=TIMEOUT)
    finally:
        process.kill()
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def call(*arguments, **options):
    return finish(start(*arguments, **options))


def call_json(*arguments, status=0, **options):
    """The one strict JSON object that the command prints."""
    result = call(*arguments, "--json", **options)
    assert result.returncode == status, result.stderr
    return json.loads(result.stdout, parse_constant=pytest.fail)


def assert_refused(result, *words, status=2):
    """One message with these words, no traceback, and nothing on standard output."""
    assert result.returncode == status, result.stderr
    assert result.stderr.count("parlqcd: error:") == 1, result.stderr
    assert "Traceback" not in result.stderr
    assert result.stdout == ""
    for word in words:
        assert word in result.stderr


def wait_for(condition, process):
    """Wait until the running `process` makes `condition` true."""
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.005)
