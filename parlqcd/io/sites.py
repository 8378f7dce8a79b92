"""Fields in files: one record for each site, x fastest and t slowest. A rank touches only its own block.

Plain pread and pwrite work on every file system and without MPI, and report a full disk as an error.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from parlqcd.errors import InputError, StorageError
from parlqcd.io.atomic import cause_of, writing
from parlqcd.lattice.geometry import Lattice


def read_sites(lattice: Lattice, path: Path, offset: int, site_bytes: int) -> np.ndarray:
    """This rank's records, as bytes [t, z, y, x, site_bytes]. Site 0 is at `offset`. Collective."""
    block = np.empty((*lattice.shape, site_bytes), np.uint8)
    with lattice.comm.together():
        try:
            _read_block(lattice, path, offset, block)
        except OSError as error:
            raise InputError(f"{path}: {cause_of(error)}") from error
    return block


def write_sites(lattice: Lattice, path: Path, offset: int, data: np.ndarray) -> None:
    """Put a field in natural order into an existing file, and flush it to the disk. Collective."""
    comm, block = lattice.comm, site_records(data)
    with comm.together(), writing(path):
        _write_block(lattice, path, offset, block)
    if comm.size == 1 or _reads_back(lattice, path, offset, block):
        return
    # NFS clients that write into the same page at once can undo each other. Taking turns is safe.
    for turn in range(comm.size):
        with comm.together(), writing(path):
            if turn == comm.rank:
                _write_block(lattice, path, offset, block)
    if not _reads_back(lattice, path, offset, block):
        raise StorageError(f"cannot write {path}: it does not read back as it was written")


def site_records(data: np.ndarray) -> np.ndarray:
    """The bytes of a field in natural order, [t, z, y, x, site_bytes]."""
    return np.ascontiguousarray(data).reshape(*data.shape[:4], -1).view(np.uint8)


def _runs(lattice: Lattice, offset: int, block: np.ndarray) -> Iterator[tuple[int, memoryview]]:
    """The pieces of a block that are contiguous in the file, each with its position there."""
    length = 1
    for extent, parts in zip(lattice.local, lattice.grid, strict=True):
        length *= extent
        if parts > 1:
            break
    site_bytes = block.shape[-1]
    first_sites = lattice.global_sites().ravel()[::length].tolist()
    for site, run in zip(first_sites, block.reshape(-1, length * site_bytes), strict=True):
        yield offset + site * site_bytes, run.data


def _read_block(lattice: Lattice, path: Path, offset: int, block: np.ndarray) -> None:
    with open(path, "rb", buffering=0) as file:
        for position, run in _runs(lattice, offset, block):
            while run:
                count = os.preadv(file.fileno(), [run], position)
                if count == 0:
                    raise OSError("the file is truncated")
                position, run = position + count, run[count:]


def _write_block(lattice: Lattice, path: Path, offset: int, block: np.ndarray) -> None:
    with open(path, "r+b", buffering=0) as file:
        for position, run in _runs(lattice, offset, block):
            while run:
                count = os.pwrite(file.fileno(), run, position)
                position, run = position + count, run[count:]
        os.fsync(file.fileno())
        if lattice.comm.size > 1:
            # Reading back must see the server's pages, not this node's. macOS lacks the call.
            with suppress(AttributeError, OSError):
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _reads_back(lattice: Lattice, path: Path, offset: int, block: np.ndarray) -> bool:
    found = np.empty_like(block)
    with lattice.comm.together(), writing(path):
        _read_block(lattice, path, offset, found)
    return all(lattice.comm.allgather(np.array_equal(found, block)))
