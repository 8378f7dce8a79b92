import errno
import mmap
import os
from itertools import combinations

import numpy as np
import pytest

from parlqcd.errors import InputError, StorageError
from parlqcd.io.sites import read_sites, write_sites
from parlqcd.lattice.geometry import Lattice

SIZE = (4, 8, 4, 12)
HEADER = b"seven b"
WHOLE = np.random.default_rng(1).normal(size=(*SIZE[::-1], 3))


@pytest.fixture(params=range(4), ids="xyzt")
def lattice(request, comm):
    return Lattice(SIZE, comm, [comm.size if mu == request.param else 1 for mu in range(4)])


@pytest.fixture(params=["field", ".field.0123456789abcdef.partial"], ids=["any name", "fresh name"])
def path(request, comm, common_path):
    comm.on_root((common_path / request.param).write_bytes, HEADER)
    return common_path / request.param


def write(lattice, path):
    write_sites(lattice, path, len(HEADER), WHOLE[lattice.block()])


def assert_round_trip(lattice, path):
    write(lattice, path)
    assert path.read_bytes() == HEADER + WHOLE.tobytes()
    assert np.array_equal(read_sites(lattice, path, len(HEADER), 24).view(float), WHOLE[lattice.block()])


def test_the_file_is_in_standard_order(lattice, path):
    assert_round_trip(lattice, path)


def test_short_reads_and_writes_are_continued(lattice, path, monkeypatch):
    pwrite, preadv = os.pwrite, os.preadv
    monkeypatch.setattr(os, "pwrite", lambda file, data, at: pwrite(file, data[:17], at))
    monkeypatch.setattr(os, "preadv", lambda file, buffers, at: preadv(file, [buffers[0][:19]], at))
    assert_round_trip(lattice, path)


def test_a_truncated_file_fails_on_all_ranks(lattice, path):
    write(lattice, path)
    with pytest.raises(InputError, match=r"field.*: the file is truncated"):
        read_sites(lattice, path, len(HEADER) + 1, 24)


def test_a_full_disk_on_one_rank_fails_on_all(comm, path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "")

    if comm.rank == comm.size - 1:
        monkeypatch.setattr(os, "pwrite", full)
    with pytest.raises(StorageError, match=r"field.*: No space left"):
        write(Lattice(SIZE, comm), path)


def test_no_two_ranks_write_into_one_page(lattice, path, monkeypatch):
    pwrite, pages = os.pwrite, set()

    def watched(file, data, at):
        pages.update(range(at // mmap.PAGESIZE, (at + len(data) - 1) // mmap.PAGESIZE + 1))
        return pwrite(file, data, at)

    monkeypatch.setattr(os, "pwrite", watched)
    write(lattice, path)
    everyone = lattice.comm.allgather(pages)
    assert set().union(*everyone) == set(range(WHOLE.nbytes // mmap.PAGESIZE + 1))
    assert not any(one & other for one, other in combinations(everyone, 2))


def test_a_field_within_one_page(comm, path):
    lattice, whole = Lattice((2, 2, 2, 2), comm), np.arange(16.0).reshape(2, 2, 2, 2, 1)
    write_sites(lattice, path, len(HEADER), whole[lattice.block()])
    assert path.read_bytes() == HEADER + whole.tobytes()


def lose_writes(comm, monkeypatch, count, rank):
    """Make a rank's next `count` writes vanish, which for the last rank leaves the file short."""
    pwrite, losses = os.pwrite, iter(range(count, 0, -1))
    if comm.rank == rank % comm.size:
        monkeypatch.setattr(os, "pwrite", lambda *args: len(args[1]) if next(losses, 0) else pwrite(*args))


@pytest.mark.parametrize("rank", [0, -1])
def test_a_lost_write_is_repeated(comm, path, monkeypatch, rank):
    lose_writes(comm, monkeypatch, 1, rank)
    assert_round_trip(Lattice(SIZE, comm), path)


@pytest.mark.parametrize("rank", [0, -1])
def test_writes_that_stay_lost_fail(comm, path, monkeypatch, rank):
    lose_writes(comm, monkeypatch, 10**6, rank)
    with pytest.raises(StorageError, match="does not read back"):
        write(Lattice(SIZE, comm), path)
