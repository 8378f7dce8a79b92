"""Memory that the ranks of a node share, as a mapped file without a name.

MPI's windows must be freed by all ranks together, which a rank that fails cannot wait for, and some libraries
abort if they are not. This memory goes back to the system however its processes end.
"""

import mmap
import os
import platform
import sys
import tempfile
from contextlib import ExitStack, suppress
from functools import cache

import numpy as np

from parlqcd.errors import InputError
from parlqcd.parallel.communicator import Communicator

#: The MPI libraries keep their shared memory here too.
FOLDER = "/dev/shm"


def is_wanted() -> bool:
    """PARLQCD_SHARED_MEMORY=off leaves everything to messages."""
    if (choice := os.environ.get("PARLQCD_SHARED_MEMORY", "").lower() or "on") not in ("on", "off"):
        raise InputError(f'PARLQCD_SHARED_MEMORY must be "on" or "off", not "{choice}"')
    return choice == "on"


def free_bytes() -> int:
    """In FOLDER, or 0 if it cannot be written."""
    with suppress(OSError):
        folder = os.statvfs(FOLDER)
        return folder.f_bavail * folder.f_frsize * os.access(FOLDER, os.W_OK)
    return 0


def allocate(node: Communicator, size: int) -> tuple[mmap.mmap | None, list[int]]:
    """A mapping, and the addresses in it of `size` zeroed bytes of each rank. Collective.

    There are none if any rank cannot have them, or if they would take more than half of what is free.
    """
    size += -size % mmap.PAGESIZE
    memory = name = None
    with ExitStack() as stack:
        if node.rank == 0 and 2 * size * node.size <= free_bytes():
            with suppress(OSError):
                file = stack.enter_context(tempfile.NamedTemporaryFile(prefix="parlqcd-", dir=FOLDER))
                file.truncate(size * node.size)
                name = file.name
        if name := node.broadcast(name):
            with suppress(OSError), open(name, "r+b") as shared:
                # This puts the pages near their owner, and fails where a first touch would kill the process.
                os.posix_fallocate(shared.fileno(), size * node.rank, size)
                memory = mmap.mmap(shared.fileno(), size * node.size)
        mapped = all(node.allgather(memory is not None))
    if memory is None or not mapped:
        if node.rank == 0:
            _say_so()
        return None, []
    start = np.frombuffer(memory, np.uint8).ctypes.data
    return memory, [start + size * place for place in range(node.size)]


@cache
def _say_so() -> None:
    print(
        f"warning: {FOLDER} on {platform.node()} is too full or not open to all ranks, so they send "
        "messages, which is slower",
        file=sys.stderr,
        flush=True,
    )
