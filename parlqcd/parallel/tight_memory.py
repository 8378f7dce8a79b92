"""Starting MPI when /dev/shm is nearly full. The libraries do not check, and die of a bus error."""

import os
import platform
import sys
import tempfile
from collections.abc import MutableMapping

from parlqcd.parallel import shared_blocks
from parlqcd.parallel.launcher import place_on_node

#: The bytes that each rank takes for the queue of MPICH, and at most for that and UCX together.
_QUEUE, _ALL = 2**20, 6 * 2**20
#: Open MPI gives up unless a segment of 16 MiB would fit.
_SEGMENT = 17 * 2**20
#: These make MPICH's queue 16 kB.
_SHORT_QUEUE = {
    "MPIR_CVAR_CH4_SHM_POSIX_IQUEUE_NUM_CELLS": "4",
    "MPIR_CVAR_CH4_SHM_POSIX_IQUEUE_CELL_SIZE": "4096",
}


def economize(environment: MutableMapping[str, str] = os.environ) -> None:
    """Before MPI starts: tell it to need less, unless the user has chosen, and warn if that may not do."""
    free, (place, ranks) = shared_blocks.free_bytes(), place_on_node(environment)
    if free < _ALL * ranks:
        environment.setdefault("UCX_TLS", "^posix")  # UCX then takes memory of System V instead.
    if free < max(_SEGMENT, _ALL * ranks):
        environment.setdefault("OMPI_MCA_btl_sm_backing_directory", tempfile.gettempdir())
    # A node's ranks must agree on the queue, yet late ones see less room. So only if not even one would fit.
    if free < _QUEUE:
        for name, value in _SHORT_QUEUE.items():
            environment.setdefault(name, value)
    if place == 0 and free < 2 * _QUEUE * ranks:
        print(f"warning: {_shortage(free)}", file=sys.stderr, flush=True)


def shortage() -> str | None:
    """Once MPI has taken its part: a warning if next to nothing is left."""
    return _shortage(free) if (free := shared_blocks.free_bytes()) < _QUEUE else None


def _shortage(free: int) -> str:
    return (
        f"{shared_blocks.FOLDER} on {platform.node()} has room for only {free // 1000} kB, so several ranks "
        "are slower, or die of a bus error: remove what earlier jobs have left there, or give a container "
        "more (Docker's --shm-size)"
    )
