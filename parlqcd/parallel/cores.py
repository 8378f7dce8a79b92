"""Whether each rank has a core. Ranks that share one gain nothing, and lose the time of taking turns."""

import os
import platform
from collections import Counter, defaultdict
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from parlqcd.parallel.cgroups import cgroups
from parlqcd.parallel.communicator import Communicator

_MOST_NAMED = 3


class Seat(NamedTuple):
    """Where a rank may run. `quotas` has the cores' worth of time that each of its cgroups may use."""

    host: str
    cores: frozenset[int]
    quotas: dict[str, float]


def own_cores() -> frozenset[int]:
    """Those on which this process may run."""
    return frozenset(
        os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    )


def crowded_hosts(comm: Communicator) -> list[str]:
    """A warning for each of the first few hosts on which ranks must share cores. Collective."""
    if comm.size == 1:
        return []
    return comm.on_root(crowding, comm.gather(Seat(platform.node(), own_cores(), cpu_quotas())))


def crowding(seats: list[Seat]) -> list[str]:
    """The warnings for ranks in these seats."""
    hosts, warnings = defaultdict(list), []
    for seat in seats:
        hosts[seat.host].append(seat)
    for host, here in sorted(hosts.items()):
        ranks, cores = max(_demands(here), key=lambda demand: demand[0] - demand[1])
        if ranks > cores:
            warnings.append(
                f"{ranks} ranks share {cores:g} core{'s' * (cores != 1)} on {host}, and will wait for each "
                "other, which is slower than one rank for each core: start fewer, or give them more cores"
            )
    if (more := len(warnings) - _MOST_NAMED) > 0:
        warnings[_MOST_NAMED:] = [f"ranks share cores on {more} more host{'s' * (more > 1)}"]
    return warnings


def cpu_quotas(root: Path = Path("/")) -> dict[str, float]:
    """The limits of this process's cgroups and their ancestors, such as a container sets, in cores."""
    quotas = {}
    for group in cgroups("cpu", root):
        files = ("cpu.max",) if group.version == 2 else ("cpu.cfs_quota_us", "cpu.cfs_period_us")
        with suppress(OSError, ValueError):  # No limit is no file, the word "max", or -1.
            time, period = map(int, " ".join((group.folder / file).read_text() for file in files).split())
            quotas[group.name] = time / period
    return {group: cores for group, cores in quotas.items() if cores > 0}


def _demands(seats: list[Seat]) -> list[tuple[int, float]]:
    """(ranks, cores) for each set of cores and each quota to which some ranks are confined."""
    bound = Counter(seat.cores for seat in seats)
    pools = {*bound, frozenset().union(*bound)}
    demands: list[tuple[int, float]] = [
        (sum(ranks for cores, ranks in bound.items() if cores <= pool), len(pool)) for pool in pools
    ]
    limited = Counter(quota for seat in seats for quota in seat.quotas.items())
    return demands + [(ranks, cores) for (_, cores), ranks in limited.items()]
