"""How much memory the system lets a process have."""

import os
import resource
from contextlib import suppress
from pathlib import Path

from parlqcd.parallel.cgroups import cgroups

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
