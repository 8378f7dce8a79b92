"""The control groups of Linux, through which batch systems and containers limit a process."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class Cgroup(NamedTuple):
    """A group, with the folder of the files that state its limits."""

    name: str
    folder: Path
    #: 1 or 2. The two name their files differently.
    version: int


def cgroups(controller: str, root: Path) -> list[Cgroup]:
    """This process's groups for a controller such as "memory", and their ancestors, whose limits bind too."""
    found = []
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own, mount = Path(name.lstrip("/")), root / "sys/fs/cgroup" / controllers
                version = 1 if controllers else 2
                found += [Cgroup(str(group), mount / group, version) for group in (own, *own.parents)]
    return found
