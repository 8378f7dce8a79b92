"""How much memory the system lets a process have."""

import os
import resource
from collections.abc import Sequence
from contextlib import suppress
from math import prod
from pathlib import Path

from parlqcd.errors import InputError
from parlqcd.lattice.geometry import spell
from parlqcd.parallel.cgroups import cgroups
from parlqcd.parallel.communicator import Communicator

#: The most memory that reading links takes, for each site.
PEAK_SITE_BYTES = 4 * 576
#: Each limit of one process, and the line of /proc/self/status that counts against it.
_OWN_LIMITS = {"ulimit -v": (resource.RLIMIT_AS, "VmSize"), "ulimit -d": (resource.RLIMIT_DATA, "VmData")}


def memory_limits(root: Path = Path("/")) -> dict[str, int]:
    """The bytes that this process shares with others: the node's, and those of each cgroup that it is in."""
    limits = {"the node": os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")}
    for group in cgroups("memory", root):
        file = group.folder / ("memory.max" if group.version == 2 else "memory.limit_in_bytes")
        with suppress(OSError, ValueError):  # No limit is no file, or the word "max".
            limits[f"the cgroup {group.folder.relative_to(root)}"] = int(file.read_text())
    return limits


def memory_left() -> dict[str, int]:
    """The bytes that this process may still take, under each limit that is its own."""
    status: dict[str, str] = {}
    with suppress(OSError):
        lines = Path("/proc/self/status").read_text(errors="replace").splitlines()
        status = dict(line.partition(":")[::2] for line in lines)
    return {
        name: max(0, limit - 1024 * int(status.get(line, "0").split()[0]))
        for name, (kind, line) in _OWN_LIMITS.items()
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY
    }


def hosts_of(comm: Communicator) -> list[str]:
    """The node of each rank. Collective."""
    return comm.allgather(os.uname().nodename)


def require_memory_to_read(size: Sequence[int], hosts: list[str]) -> None:
    """Raise unless this rank, among those on the `hosts`, can read its share of such a lattice."""
    needed, limits = prod(size) * PEAK_SITE_BYTES / len(hosts), memory_limits() | memory_left()
    limits["the node"] //= hosts.count(os.uname().nodename)
    if needed > limits[tightest := min(limits, key=limits.__getitem__)]:
        advice = "raise that limit, or use more ranks" if tightest in _OWN_LIMITS else "use more nodes"
        raise InputError(
            f"reading {spell(size)} takes {needed / 1e9:.3g} GB of memory on each rank, "
            f"but {tightest} allows each {limits[tightest] / 1e9:.3g} GB: {advice}"
        )
