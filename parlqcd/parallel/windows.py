"""Memory that the ranks of a node share, as MPI-3 windows."""

import ctypes
import mmap
import os
from contextlib import suppress

from mpi4py import MPI

from parlqcd.errors import InputError

#: Where the MPI libraries keep such memory. If it fills up, the first touch of a page kills the process.
_FOLDER = "/dev/shm"
_ALIGNMENT = 128
#: Freeing a window is collective, so they last as long as the process.
_WINDOWS: list[MPI.Win] = []


def is_wanted() -> bool:
    """PARLQCD_SHARED_MEMORY=off leaves everything to messages."""
    if (choice := os.environ.get("PARLQCD_SHARED_MEMORY", "").lower() or "on") not in ("on", "off"):
        raise InputError(f'PARLQCD_SHARED_MEMORY must be "on" or "off", not "{choice}"')
    return choice == "on"


def has_room(size: int) -> bool:
    """Whether so many bytes leave at least half of what is free."""
    with suppress(OSError):
        folder = os.statvfs(_FOLDER)
        return 2 * size <= folder.f_bavail * folder.f_frsize
    return False


def shared_blocks(node: MPI.Intracomm, size: int) -> list[int]:
    """The addresses of `size` zeroed bytes of each rank, or none if the library fails. Collective.

    The ranks must meet again before they use them.
    """
    node.Set_errhandler(MPI.ERRORS_RETURN)
    try:
        window = MPI.Win.Allocate_shared(size + _ALIGNMENT + -size % mmap.PAGESIZE, comm=node)
        blocks = [window.Shared_query(place)[0] for place in range(node.size)]
    except (MPI.Exception, NotImplementedError):
        return []
    finally:
        node.Set_errhandler(MPI.ERRORS_ARE_FATAL)
    _WINDOWS.append(window)
    # This also puts the pages near their owner.
    ctypes.memset(blocks[node.rank].address, 0, size + _ALIGNMENT)
    return [block.address + -block.address % _ALIGNMENT for block in blocks]
