import os
import subprocess
import sys

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parlqcd.errors import InputError, StorageError
from parlqcd.io.formats import FORMATS, read_gauge, write_gauge
from parlqcd.io.formats.common import lime
from parlqcd.lattice.geometry import Lattice
from tests.io.formats.samples import ALONE, METADATA, field, own_notes, write_alone
from tests.io.limits import file_size_limit

#: Local extents of 1 and 3 come up on four ranks.
SIZE = (4, 12, 4, 8)
GRIDS = {
    1: [(1, 1, 1, 1)],
    2: [(2, 1, 1, 1), (1, 2, 1, 1), (1, 1, 2, 1), (1, 1, 1, 2)],
    4: [(4, 1, 1, 1), (1, 4, 1, 1), (1, 1, 4, 1), (1, 1, 1, 4), (2, 1, 2, 1), (1, 2, 1, 2)],
}


def assert_same_links(format, found, expected):
    assert found.dtype == np.complex128
    assert found.flags.c_contiguous
    assert found.flags.writeable
    assert np.abs(found - expected).max() <= (3e-7 if format == "milc" else 0)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("size", [SIZE, (2, 2, 6, 2)])
def test_every_grid_writes_and_reads_the_same(comm, common_path, format, size):
    whole, path = field(size), common_path / "a file"
    for grid in GRIDS.get(comm.size, [None]):
        if grid and np.mod(size, grid).any():
            continue
        lattice = Lattice(size, comm, grid)
        write_gauge(path, format, lattice, whole[lattice.block()], METADATA)
        assert_same_links(format, read_gauge(path, ALONE).links, whole)
        gauge = read_gauge(path, comm, size=size, grid=grid)
        assert_same_links(format, gauge.links, whole[lattice.block()])
        assert (gauge.format, gauge.metadata, gauge.notes) == (format, METADATA, own_notes(format))
        assert gauge.checksum == ("absent" if format == "openqcd" else "ok")


FINITE = st.floats(allow_nan=False)
VALUES = st.none() | st.booleans() | st.integers() | FINITE | st.text() | st.lists(FINITE, max_size=3)


@pytest.mark.parametrize("format", FORMATS)
@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(
    size=st.tuples(*[st.sampled_from([2, 4, 6])] * 4),
    roughness=st.sampled_from([0.0, 0.5, 100.0]),
    metadata=st.dictionaries(st.text("abcXYZ_019", min_size=1), VALUES, min_size=1),
)
def test_any_field_and_metadata_come_back(tmp_path_factory, format, size, roughness, metadata):
    path = tmp_path_factory.mktemp("any") / "file"
    write_alone(path, format, field(size, roughness), metadata)
    gauge = read_gauge(path, ALONE)
    assert_same_links(format, gauge.links, field(size, roughness))
    assert gauge.metadata == metadata


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("name", [b"n" * 255, b"k\xe4se\n[*]"], ids=["long", "odd"])
def test_any_name_that_the_file_system_allows(tmp_path, format, name):
    write_alone(path := tmp_path / os.fsdecode(name), format)
    assert read_gauge(path, ALONE).metadata == METADATA


def test_ildg_has_the_records_that_grid_asks_for(tmp_path):
    write_alone(tmp_path / "file", "ildg")
    kinds = [record.kind for record in lime.list_records(tmp_path / "file")[0]]
    assert kinds[1:] == ["ildg-format", "ildg-data-lfn", "ildg-binary-data", "scidac-checksum"]


def test_plain_h5py_reads_our_format(tmp_path):
    write_alone(tmp_path / "file", "hdf5")
    with h5py.File(tmp_path / "file") as file:
        assert np.array_equal(file["links"], field())
        assert list(file["metadata"].attrs["phase"]) == METADATA["phase"]


@pytest.mark.parametrize("format", ["milc", "openqcd"])
def test_the_side_file_of_another_configuration_is_ignored(tmp_path, format):
    write_alone(tmp_path / "file", format)
    write_alone(tmp_path / "file", format, field(seed=1), metadata=None)
    gauge = read_gauge(tmp_path / "file", ALONE)
    assert gauge.metadata == {}
    assert gauge.notes == ("file.info describes another configuration and is ignored", *own_notes(format))


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("room", [10, 20_000])
def test_a_full_disk_keeps_the_old_file(tmp_path, format, room):
    old = write_alone(tmp_path / "file", format, metadata=None)
    with pytest.raises(StorageError, match=r"/file: File too large$"), file_size_limit(room):
        write_alone(tmp_path / "file", format, field(seed=1))
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"file": old}


def test_an_unknown_format_lists_the_known(tmp_path):
    with pytest.raises(InputError, match="nersc, ildg, milc, openqcd, hdf5"):
        write_alone(tmp_path / "file", "lime")


def test_the_registry_imports_no_heavy_library():
    script = "import sys, parlqcd.io.formats; print({'h5py', 'mpi4py', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
