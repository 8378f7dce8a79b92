"""Starting MPICH under `srun --mpi=pmi2`.

MPICH 5 over UCX sends its address in a buffer whose unused rest it does not clear. Zeros are packed, but what
Python has left on the heap is not. The line can then outgrow the 1024 bytes that SLURM reads, and MPI_Init
aborts.
"""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager

#: With this option, glibc's malloc fills what it hands out with the complement of a byte.
_M_PERTURB = -6


@contextmanager
def zeroed_heap() -> Iterator[None]:
    """Within the block, large allocations of C code hold zeros, if the C library offers that."""
    set_option = getattr(ctypes.CDLL(None), "mallopt", lambda *_: 0)
    usual = os.environ.get("MALLOC_PERTURB_", "")
    set_option(_M_PERTURB, 0xFF)
    try:
        yield
    finally:
        set_option(_M_PERTURB, int(usual) if usual.isdecimal() else 0)
