"""What a rank does after an exception, when it cannot know whether the others have met it too."""

import os
import sys
import time
from typing import NoReturn

from parlqcd.parallel.communicator import Communicator

PATIENCE_SECONDS = 5.0


def all_ranks_failed(comm: Communicator) -> bool:
    """Whether every rank calls this within a few seconds. If not, the only safe way on is `abort`."""
    return comm.all_failed(PATIENCE_SECONDS)


def abort(status: int) -> NoReturn:
    """End all ranks."""
    from mpi4py import MPI

    sys.stderr.flush()
    time.sleep(0.3)  # A launcher drops the output that it has not yet passed on.
    try:
        MPI.COMM_WORLD.Abort(status)
    finally:
        os._exit(status)  # MPICH's Abort can return before the launcher strikes.
