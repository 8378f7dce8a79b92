"""Fields in files: one record for each site, x fastest and t slowest. No rank holds more than a share.

Plain pread and pwrite work on every file system and without MPI, and report a full disk as an error. Nothing
relies on more than NFS promises: a node sees what another has closed, in a file that it opens afterwards.
"""

import os
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from parlqcd.errors import InputError, StorageError
from parlqcd.io.atomic import is_fresh, writing
from parlqcd.io.paths import cause_of
from parlqcd.io.stripes import Stripe, runs, stripe_of
from parlqcd.lattice.geometry import Lattice
from parlqcd.parallel.communicator import Communicator

_CHUNK_BYTES = 2**24


def read_sites(lattice: Lattice, path: Path, offset: int, site_bytes: int) -> np.ndarray:
    """This rank's records, as bytes [t, z, y, x, site_bytes]. Site 0 is at `offset`. Collective.

    Under a fresh name each rank reads its own block. Any other name may be stale on another node, so rank 0
    reads the blocks one by one and sends them.
    """
    comm, block = lattice.comm, np.empty((*lattice.shape, site_bytes), np.uint8)
    readers = range(comm.size if is_fresh(path) else 1)
    with ExitStack() as stack:
        with comm.together(), _reading(path):
            if comm.rank in readers:
                descriptor = stack.enter_context(open(path, "rb", buffering=0)).fileno()
        for rank in range(len(readers), comm.size):
            with comm.together(), _reading(path):
                if comm.rank == 0:
                    _read_block(descriptor, runs(lattice, rank, offset, site_bytes), block)
            if comm.rank in (0, rank):
                other = rank - comm.rank
                for time_slice in block:
                    time_slice[...] = comm.pass_on(time_slice, other, other)
        with comm.together(), _reading(path):
            if comm.rank in readers:
                _read_block(descriptor, runs(lattice, comm.rank, offset, site_bytes), block)
    return block


def write_sites(lattice: Lattice, path: Path, offset: int, data: np.ndarray) -> None:
    """Put a field in natural order into a file of `atomic_write`, flush it, and read it back. Collective."""
    comm, stripe = lattice.comm, stripe_of(lattice, offset, site_records(data))
    with comm.together(), writing(path):
        _write_stripe(comm, path, stripe)
    if _reads_back(comm, path, stripe):
        return
    # A file system whose units are larger than the stripes' lets ranks undo each other, but not in turns.
    for turn in range(comm.size):
        with comm.together(), writing(path):
            if turn == comm.rank:
                _write_stripe(comm, path, stripe)
    if not _reads_back(comm, path, stripe):
        raise StorageError(f"cannot write {path}: it does not read back as it was written")


def site_records(data: np.ndarray) -> np.ndarray:
    """The bytes of a field in natural order, [t, z, y, x, site_bytes]."""
    return np.ascontiguousarray(data).reshape(*data.shape[:4], -1).view(np.uint8)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: {cause_of(error, path)}") from error


def _read_block(descriptor: int, starts: np.ndarray, block: np.ndarray) -> None:
    for position, run in zip(starts.tolist(), block.reshape(len(starts), -1), strict=True):
        if not _fill(descriptor, run.data, position):
            raise OSError("the file is truncated")


def _fill(descriptor: int, buffer: memoryview, position: int) -> bool:
    """False if the file ends first."""
    while buffer and (count := os.preadv(descriptor, [buffer], position)):
        position, buffer = position + count, buffer[count:]
    return not buffer


def _write_stripe(comm: Communicator, path: Path, stripe: Stripe) -> None:
    if comm.rank > 0 and not os.path.exists(path):
        raise OSError(
            f"rank {comm.rank} on {socket.gethostname()} does not see the file that rank 0 has made. "
            "The ranks need a shared folder"
        )
    position, rest = stripe.start, stripe.data.data
    with open(path, "r+b", buffering=0) as file:
        while rest:
            count = os.pwrite(file.fileno(), rest, position)
            position, rest = position + count, rest[count:]
        os.fsync(file.fileno())
        if comm.size > 1:
            # Reading back must see the server's pages, not this node's. macOS lacks the call.
            with suppress(AttributeError, OSError):
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _reads_back(comm: Communicator, path: Path, stripe: Stripe) -> bool:
    """A file that is too short has lost a write like any other."""
    same = True
    with comm.together(), writing(path), open(path, "rb", buffering=0) as file:
        for start in range(0, len(stripe.data), _CHUNK_BYTES):
            written = stripe.data[start : start + _CHUNK_BYTES]
            found = np.empty_like(written)
            same &= _fill(file.fileno(), found.data, stripe.start + start) and np.array_equal(found, written)
    return all(comm.allgather(same))
