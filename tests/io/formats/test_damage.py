"""A damaged or foreign file gives a short InputError on all ranks, and nothing else."""

import io
import os
import re
import struct

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parlqcd.errors import InputError
from parlqcd.io.formats import FORMATS, read_gauge, write_gauge
from parlqcd.io.formats.common import lime
from parlqcd.io.formats.common.base import LINE_ENDS
from parlqcd.lattice.geometry import Lattice
from tests.io.formats.samples import ALONE, NO_CHECKSUM, SIZE, assert_refused, field, placed

pytestmark = pytest.mark.filterwarnings("error")
every_format = pytest.mark.parametrize("format", FORMATS)
seeded = settings(max_examples=100, derandomize=True, deadline=None, database=None)


def spliced(data, at, new):
    return data[:at] + new + data[at + len(new) :]


def places(data):
    """Positions in a file, mostly in its header and its trailer."""
    last = len(data) - 1
    return st.integers(0, 100) | st.integers(0, 2100) | st.integers(last - 300, last) | st.integers(0, last)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damage")


@every_format
@seeded
@given(data=st.data())
def test_any_truncation_or_padding_is_refused(sound, folder, format, data):
    whole = sound[format]
    cut = places(whole).map(lambda at: whole[:at])
    extras = st.binary(min_size=1).filter(lambda extra: extra not in LINE_ENDS)
    damaged = data.draw(cut | extras.map(lambda extra: whole + extra))
    assert_refused(
        ALONE, placed(ALONE, folder, damaged), "truncated|too long|empty|known format|damaged|has 0|layout"
    )


@every_format
@seeded
@given(data=st.data(), new=st.binary(min_size=1, max_size=8))
def test_any_overwriting_is_refused_or_spares_the_links(sound, folder, format, data, new):
    path = placed(ALONE, folder, spliced(sound[format], data.draw(places(sound[format])), new))
    try:
        links = read_gauge(path, ALONE).links
    except InputError:
        assert_refused(ALONE, path, ".")
    else:
        # openQCD has no checksum, so only unitarity and the plaquette bound what can slip through.
        assert np.abs(links - field()).max() <= {"milc": 3e-7, "openqcd": 2e-5}.get(format, 0)


@pytest.mark.parametrize("format", ["nersc", "ildg", "milc", "hdf5"])
def test_one_flipped_bit_fails_the_checksum(comm, common_path, sound, format):
    data = bytearray(sound[format])
    data[-1000] ^= 1
    assert_refused(comm, placed(comm, common_path, data), "checksum")


@every_format
@pytest.mark.parametrize(
    ("factor", "cause"), [(np.nan, "NaN"), (0, "zero"), (1.001, "off by"), (1j, "off by"), (1e30, "off by")]
)
def test_one_link_outside_su3_is_refused(comm, common_path, format, factor, cause):
    lattice, links = Lattice(SIZE, comm), field().copy()
    links[-1, -1, -1, -1, 2] *= factor
    write_gauge(common_path / "file", format, lattice, links[lattice.block()])
    assert_refused(comm, common_path / "file", rf"not SU\(3\).*{cause}")


@pytest.mark.parametrize(
    ("format", "old", "new", "cause"),
    [
        ("nersc", rb"PLAQUETTE = \S+", b"PLAQUETTE = 0.5", "plaquette 0.5,"),
        ("nersc", rb"PLAQUETTE = \S+", b"PLAQUETTE = nan", "plaquette nan"),
        ("nersc", rb"LINK_TRACE = \S+", b"LINK_TRACE = 0.5", "link trace 0.5,"),
        ("nersc", rb"_1 = 2\nDIMENSION_2 = 4", b"_1 = 4\nDIMENSION_2 = 2", "plaquette"),
        ("nersc", rb"DIMENSION_1 = 2", b"DIMENSION_1 = 2000000000", "2000000000x4x6x4 needs"),
        ("nersc", rb"DIMENSION_1 = 2", b"DIMENSION_1 = " + b"9" * 3000, "DIMENSION_1 cannot be"),
        ("nersc", rb"_1 = 2\nDIMENSION_2 = 4", b"_1 = -2\nDIMENSION_2 = -4", "impossible"),
        ("nersc", rb"_1 = 2\nDIMENSION_2 = 4", b"_1 = 1\nDIMENSION_2 = 8", "even extents"),
        ("nersc", rb"DIMENSION_3 = 6\n", b"", "no DIMENSION_3"),
        ("nersc", rb"DIMENSION_3 = 6", b"DIMENSION_3 = 4\nDIMENSION_3 = 6", "DIMENSION_3 as 4 and as 6"),
        ("nersc", rb"4D_SU3", b"4D_SU2", "DATATYPE cannot be '4D_SU2"),
        ("ildg", rb"<lx>2</lx><ly>4", b"<lx>4</lx><ly>2", "plaquette"),
        ("ildg", rb"<lx>2</lx><ly>4</ly>", b"<lx>999999999<ly>4</", "999999999x4x6x4 needs"),
        ("ildg", rb"su3gauge", b"su2gauge", "su2gauge"),
        ("ildg", rb"ildg-binary-data\0\0", b"scidac-binary-data", "no scidac-private-file-xml"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_text_header(comm, common_path, sound, format, old, new, cause):
    assert_refused(comm, placed(comm, common_path, re.sub(old, new, sound[format])), cause)


@pytest.mark.parametrize(
    ("format", "at", "layout", "values", "cause"),
    [
        ("milc", 0, "<i", [59354], "versions 1 to 4"),
        ("milc", 0, ">i", [53546], "1996"),
        ("milc", 0, ">i", [0x71626434], "Fermilab"),
        ("milc", 84, "<i", [1], "checkpoint"),
        ("milc", 4, "<4i", [2**30] * 4, "truncated"),
        ("openqcd", 0, "<4i", [2**20] * 4, "truncated"),
        ("openqcd", 16, "<d", [1.5], "plaquette 0.5,"),
        ("ildg", 8, ">Q", [2**64 - 1], "truncated"),
    ],
)
def test_a_wrong_binary_header(comm, common_path, sound, format, at, layout, values, cause):
    data = spliced(sound[format], at, struct.pack(layout, *values))
    assert_refused(comm, placed(comm, common_path, data), cause)


def test_a_ddalphaamg_file_is_named(comm, common_path, sound):
    links = field().swapaxes(1, 3)[..., [3, 0, 1, 2], :, :]
    assert_refused(comm, placed(comm, common_path, sound["openqcd"][:24] + links.tobytes()), "DDalphaAMG")


def test_our_ildg_file_must_end_in_its_checksum(comm, common_path, sound):
    data = sound["ildg"][: sound["ildg"].rindex(lime.MAGIC)]
    assert_refused(comm, placed(comm, common_path, data), "checksum record is missing")


def test_nersc_without_a_checksum_is_reported(comm, common_path, sound):
    path = placed(comm, common_path, re.sub(rb"CHECKSUM.*\n", b"", sound["nersc"], count=1))
    file = read_gauge(path, comm)
    assert (file.checksum, file.notes) == ("absent", (NO_CHECKSUM,))


@pytest.mark.parametrize(
    ("link_bytes", "layout"),
    [
        (64, r"SU\(2\) links in 64 bits"),
        (256, r"SU\(4\) links in 64 bits"),
        (96, "two rows in 64 bits"),
        (72, r"SU\(3\) links in 32 bits"),
    ],
)
def test_the_length_of_another_layout_is_no_truncation(tmp_path, sound, link_bytes, layout):
    data = sound["nersc"][: -field().nbytes] + bytes(link_bytes * field().size // 9)
    assert_refused(ALONE, placed(ALONE, tmp_path, data), f": the layout or the size is wrong.*{layout}$")


def compress(file):
    del file["links"]
    file.create_dataset("links", data=field(), compression="gzip")


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda file: file.attrs.modify("format_version", 2), "format version 2 is newer"),
        (lambda file: file.attrs.pop("format"), "not a parlqcd gauge configuration"),
        (lambda file: file.pop("links"), "damaged"),
        (compress, "uncompressed"),
    ],
)
def test_other_hdf5_files(comm, common_path, sound, edit, cause):
    image = io.BytesIO(sound["hdf5"])
    with h5py.File(image, "r+") as file:
        edit(file)
    assert_refused(comm, placed(comm, common_path, image.getvalue()), cause)


def test_what_is_no_gauge_file(comm, common_path):
    comm.on_root(os.mkfifo, common_path / "pipe")
    assert_refused(comm, common_path / "pipe", "pipe, not a file")
    assert_refused(comm, common_path / "absent", "No such file")
    comm.on_root(os.symlink, "purged/file", common_path / "link")
    assert_refused(comm, common_path / "link", "it is a broken link to purged/file")
    assert_refused(comm, common_path, "a directory")
    assert_refused(comm, placed(comm, common_path, b""), "empty")
    assert_refused(comm, placed(comm, common_path, b"[lattice]\nsize = [4, 4, 4, 4]\n"), "not a gauge file")


def test_a_lattice_beyond_the_memory_is_refused(comm, common_path, sound, monkeypatch):
    monkeypatch.setattr(os, "sysconf", lambda name: 100)
    assert_refused(comm, placed(comm, common_path, sound["milc"]), "GB of memory")
    # The ranks of one node share its memory, so more of them do not help.
    monkeypatch.setattr("parlqcd.io.limits.memory_limits", lambda: {"the node": 4 * field().nbytes - 8})
    assert_refused(comm, placed(comm, common_path, sound["milc"]), "use more nodes")
