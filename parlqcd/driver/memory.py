"""Work that cannot fit in memory is refused before it starts."""

import os
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from parlqcd.errors import InputError
from parlqcd.parallel.communicator import Communicator


def require_memory(comm: Communicator, needed: int, work: str, advice: str) -> None:
    """Raise unless each node and cgroup holds the bytes `needed` by all its ranks. Collective."""
    shares = comm.gather((needed, {(os.uname().nodename, *limit) for limit in memory_limits().items()}))
    comm.on_root(_compare, shares, work, advice)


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


def _compare(shares: list[tuple[int, set[tuple[str, str, int]]]], work: str, advice: str) -> None:
    needs = defaultdict(list)
    for needed, limits in shares:
        for limit in limits:
            needs[limit].append(needed)
    if exceeded := [limit for limit in needs if sum(needs[limit]) > limit[2]]:
        host, holder, available = tightest = min(exceeded, key=lambda limit: limit[2])
        ranks = len(needs[tightest])
        raise InputError(
            f"{work} needs about {spell_bytes(sum(needs[tightest]))} of memory for {ranks} "
            f"rank{'s' * (ranks > 1)} on {host}, but {holder} has {spell_bytes(available)}: {advice}"
        )


def spell_bytes(count: int) -> str:
    """An amount of memory as people write it."""
    return f"{count / 2**30:,.1f} GiB" if count >= 2**30 else f"{count / 2**20:.0f} MiB"
