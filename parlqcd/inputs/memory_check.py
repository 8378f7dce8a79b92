"""Work that cannot fit in memory is refused before it starts."""

import os
from collections import defaultdict

from parlqcd.errors import InputError
from parlqcd.io.limits import memory_left, memory_limits
from parlqcd.parallel.communicator import Communicator


def require_memory(comm: Communicator, needed: int, work: str, advice: str) -> None:
    """Raise unless each rank may have the bytes `needed`, and each node and cgroup their sum. Collective."""
    shares = comm.gather((needed, {(os.uname().nodename, *limit) for limit in memory_limits().items()}))
    comm.on_root(_compare, shares, work, advice)
    with comm.together():
        for name, left in memory_left().items():
            if needed > left:
                raise InputError(
                    f"{work} needs about {spell_bytes(needed)} of memory on rank {comm.rank}, but `{name}` "
                    f"leaves it {spell_bytes(left)}: raise that limit, or {advice}"
                )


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
