"""HiRep's files, and links as text."""

import gzip
import struct

import numpy as np
import pytest

from parlqcd.gauge.observables import plaquette
from parlqcd.io.formats import read_gauge
from parlqcd.lattice.geometry import Lattice
from tests.io.formats.samples import ALONE, NO_CHECKSUM, SIZE, assert_refused, field, placed, thermal

SMOOTH = thermal()


def hirep(colours=3, size=SIZE):
    nx, ny, nz, nt = SIZE
    sites = [field()[t, z, y, x, [3, 0, 1, 2]] for t, x, y, z in np.ndindex(nt, nx, ny, nz)]
    head = struct.pack(">5id", colours, size[3], *size[:3], plaquette(Lattice(SIZE, ALONE), field()))
    return head + np.array(sites, ">c16").tobytes()


def text(links=SMOOTH, line="{!r}\n"):
    return "".join(map(line.format, links.view(float).ravel().tolist())).encode()


def test_hirep_is_read_on_any_grid(comm, common_path):
    path = placed(comm, common_path, hirep())
    for grid in ([1, comm.size, 1, 1], [1, 1, 1, comm.size], None):
        file = read_gauge(path, comm, grid=grid)
        assert (file.format, file.notes) == ("hirep", (NO_CHECKSUM,))
        assert np.array_equal(file.links, field()[file.lattice.block()])


def test_a_wrong_hirep_file_is_named(tmp_path):
    assert_refused(ALONE, placed(ALONE, tmp_path, hirep(colours=2)), "HiRep file with 2 colours")
    assert_refused(ALONE, placed(ALONE, tmp_path, hirep(size=(6, 4, 2, 4))), "states the plaquette")
    assert_refused(ALONE, placed(ALONE, tmp_path, hirep()[:-8]), "truncated")


@pytest.mark.parametrize("line", ["{!r}\n", " {:.16e} \r\n"])
@pytest.mark.parametrize("packed", [bytes, gzip.compress])
def test_text_is_read(comm, common_path, line, packed, monkeypatch):
    monkeypatch.setattr("parlqcd.io.formats.text._CHUNK_BYTES", 1000)
    file = read_gauge(placed(comm, common_path, packed(text(line=line) + b"\n")), comm)
    assert (file.format, file.lattice.size) == ("text", SIZE)
    assert "2x4x6x4 is a guess" in file.notes[0]
    assert np.array_equal(file.links, SMOOTH[file.lattice.block()])


@pytest.mark.parametrize(
    ("data", "size", "cause"),
    [
        (text(), (4, 2, 6, 4), "show a 2x4x6x4 lattice"),
        (text(), (4, 4, 4, 4), "needs 18432 numbers .* has 13824"),
        (text(SMOOTH.ravel()[:-1]), None, "text is truncated"),
        (text() + b"plaquette 0.5\n", None, "line 'plaquette 0.5'"),
        (text() + b"1" * 2**21, None, "line of over 256"),
        (text(2 * SMOOTH), None, r"text are not SU\(3\)"),
        (text(field(roughness=100.0)), None, "give its size"),
        (text(line="{0} {0}\n"), None, "one number on each line"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_text_is_named(tmp_path, data, size, cause):
    assert_refused(ALONE, placed(ALONE, tmp_path, data), cause, size=size)
