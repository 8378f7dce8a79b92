"""`parlqcd doctor`: is this installation fit to run?"""

import argparse
import platform
from importlib import metadata
from typing import Any

from parlqcd.cli.output import Report, Status
from parlqcd.errors import InputError
from parlqcd.parallel.launcher import launcher
from parlqcd.report.tables.text import table
from parlqcd.version import provenance

PACKAGES = ("numpy", "scipy", "numba", "mpi4py", "h5py")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Start it just as you would start a run, with the same mpiexec or srun."


def execute(arguments: argparse.Namespace) -> Report:
    from parlqcd.inputs.memory_check import memory_limits, spell_bytes
    from parlqcd.kernels.compiler.cache import describe
    from parlqcd.parallel.communicator import Communicator
    from parlqcd.parallel.cores import crowded_hosts
    from parlqcd.parallel.tight_memory import shortage
    from parlqcd.parallel.world import mpi_library, world

    problems = []
    try:
        comm = world()
    except InputError as mismatch:
        comm = Communicator()
        problems.append(str(mismatch))
    target, memory = describe(), min(memory_limits().values())
    ranks = comm.allgather(target | {"host": platform.node(), "shortage": shortage()})
    fields = {
        **comm.on_root(provenance),
        "python": platform.python_version(),
        "packages": {name: _version(name) for name in PACKAGES},
        "mpi_library": mpi_library(),
        "launcher": launcher().name,
        "ranks": comm.size,
        "nodes": len({rank["host"] for rank in ranks}),
        "memory": memory,
        **target,
    }
    rows = fields | {
        "commit": fields["commit"] or "unknown",
        "packages": ", ".join(f"{name} {version}" for name, version in fields["packages"].items()),
        "mpi_library": mpi_library() or "none, so parlqcd runs on one process",
        "launcher": launcher().name or "none",
        "memory": spell_bytes(memory),
    }
    warnings = crowded_hosts(comm) + _warnings(ranks)
    verdicts = [f"warning: {text}" for text in warnings] + [f"problem: {text}" for text in problems]
    return Report(
        fields | {"ok": not problems, "problems": problems, "warnings": warnings},
        "\n".join([table(rows), "", *(verdicts or ["All is well."])]),
        Status.BAD_INPUT if problems else Status.FINISHED,
    )


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "absent"


def _warnings(ranks: list[dict[str, Any]]) -> list[str]:
    warnings = [rank["shortage"] for rank in ranks if rank["shortage"]][:1]
    if len(cpus := {rank["cpu"] for rank in ranks}) > 1:
        warnings.append(
            f"the nodes have different CPUs ({', '.join(sorted(cpus))}): the slowest sets the pace"
        )
    if not all(rank["cache_writable"] for rank in ranks):
        warnings.append(
            "the kernel cache cannot be written, so every start compiles the kernels again: name another "
            "folder in NUMBA_CACHE_DIR"
        )
    return warnings
