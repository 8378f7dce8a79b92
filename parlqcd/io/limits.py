"""How much memory the system lets a process have."""

import os
import resource
from contextlib import suppress
from pathlib import Path

#: Each limit of one process, and the line of /proc/self/status that counts against it.
_OWN_LIMITS = {"ulimit -v": (resource.RLIMIT_AS, "VmSize"), "ulimit -d": (resource.RLIMIT_DATA, "VmData")}


def memory_limits(root: Path = Path("/")) -> dict[str, int]:
    """The bytes that this process shares with others: the node's, and those of each cgroup that it is in."""
    limits = {"the node": os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")}
    for file in _limit_files(root):
        with suppress(OSError, ValueError):  # No limit is no file, or the word "max".
            limits[f"the cgroup {file.parent.relative_to(root)}"] = int(file.read_text())
    return limits


def _limit_files(root: Path) -> list[Path]:
    """For cgroups of version 2, and of version 1. A limit on any ancestor binds too."""
    files = []
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            group, file = Path(name.lstrip("/")), "memory.limit_in_bytes" if controllers else "memory.max"
            files += [root / "sys/fs/cgroup" / controllers / part / file for part in (group, *group.parents)]
    return files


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
