import errno
import os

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


@pytest.fixture
def path(comm, common_path):
    comm.on_root((common_path / "field").write_bytes, HEADER)
    return common_path / "field"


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
    with pytest.raises(InputError, match="field: the file is truncated"):
        read_sites(lattice, path, len(HEADER) + 1, 24)


def test_a_full_disk_on_one_rank_fails_on_all(comm, path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "")

    if comm.rank == comm.size - 1:
        monkeypatch.setattr(os, "pwrite", full)
    with pytest.raises(StorageError, match="field: No space left"):
        write(Lattice(SIZE, comm), path)


def lose_writes(comm, monkeypatch, count):
    """Make rank 0 store zeros in its next `count` writes, as when another NFS client undoes them."""
    if comm.size == 1:
        pytest.skip("one rank has nobody to collide with")
    pwrite, losses = os.pwrite, iter(range(count, 0, -1))

    def lossy(file, data, at):
        return pwrite(file, bytes(len(data)) if next(losses, 0) else data, at)

    if comm.rank == 0:
        monkeypatch.setattr(os, "pwrite", lossy)


def test_a_lost_write_is_repeated(comm, path, monkeypatch):
    lose_writes(comm, monkeypatch, 1)
    assert_round_trip(Lattice(SIZE, comm), path)


def test_writes_that_stay_lost_fail(comm, path, monkeypatch):
    lose_writes(comm, monkeypatch, 10**6)
    with pytest.raises(StorageError, match="does not read back"):
        write(Lattice(SIZE, comm), path)
