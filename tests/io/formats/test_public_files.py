"""Files written by other codes: we read their values, and write their bytes."""

import json
import re

import numpy as np
import pytest

from parlqcd.gauge.su3 import dagger
from parlqcd.io.formats import read_gauge, write_gauge
from tests.io.formats.samples import assert_refused, placed

NAMES = [
    "nersc_3x3_f64be_8x8x8x4",
    "nersc_2row_f32be_8x8x8x4",
    "nersc_2row_f64le_4x8x8x8",
    "ildg_f64_8x8x8x4",
    "ildg_cl2qcd_4x4x4x4",
    "ildg_bare_4x4x4x4",
    "ildg_f32_4x4x4x4",
    "ildg_f32_nochecksum_4x4x4x8",
    "milc_le_4x4x4x4",
    "milc_be_4x4x4x8",
    "milc_le_8x8x8x8",
    "openqcd_8x8x4x12",
    "scidac_f32_4x4x4x4",
]


@pytest.mark.parametrize("name", NAMES)
def test_values(comm, gauge_files, name):
    expected = json.loads((gauge_files / "values.json").read_text())[name]
    gauge = read_gauge(gauge_files / name, comm)
    assert (gauge.format, gauge.checksum) == (expected["format"], expected["checksum"])
    assert list(gauge.lattice.size) == expected["lattice"]
    found = [gauge.plaquette, gauge.link_trace, gauge.polyakov]
    stated = [expected["plaquette"], expected["link_trace"], complex(*expected["polyakov"])]
    assert found == pytest.approx(stated, abs=1e-14)
    assert len(gauge.notes) == ("bare" in name) + (gauge.checksum == "absent")
    assert gauge.metadata == {}


@pytest.mark.parametrize("name", [name for name in NAMES if "f32" in name or "milc" in name])
def test_32_bit_links_return_to_su3(comm, gauge_files, name):
    links = read_gauge(gauge_files / name, comm).links
    assert np.abs(links @ dagger(links) - np.eye(3)).max() < 1e-14
    assert np.abs(np.linalg.det(links) - 1).max() < 1e-14


@pytest.fixture
def rewrite(comm, gauge_files, common_path):
    """The bytes of a public file, and of our copy. `dtype` reads the links past the return to SU(3)."""

    def both(name, dtype=None):
        gauge, theirs = read_gauge(gauge_files / name, comm), (gauge_files / name).read_bytes()
        lattice, links = gauge.lattice, gauge.links
        if dtype:
            stored = np.frombuffer(theirs, dtype)[-36 * lattice.volume :]
            links = stored.reshape(*lattice.size[::-1], 4, 3, 3)[lattice.block()].astype(complex)
        write_gauge(common_path / name, gauge.format, lattice, links)
        return theirs, (common_path / name).read_bytes()

    return both


def test_nersc_bytes(rewrite):
    (their_head, their_data), (head, data) = (f.split(b"END_HEADER\n") for f in rewrite(NAMES[0]))
    assert data == their_data
    exact = {line for line in their_head.splitlines() if not line.startswith(b"PLAQUETTE")}
    assert exact <= set(head.splitlines())


def test_ildg_bytes(rewrite):
    theirs, ours = rewrite("ildg_f64_8x8x8x4")
    # The record's length, its type and its payload.
    start = theirs.index(b"ildg-binary-data") - 8
    assert theirs[start : start + 136 + 576 * 8**3 * 4] in ours
    elements = rb"<(?:field|precision|l[xyzt]|sum[ab])>\w+"
    assert re.findall(elements, ours) == re.findall(elements, theirs)


def test_milc_bytes(rewrite):
    theirs, ours = rewrite("milc_le_4x4x4x4", "<c8")
    assert ours[:20] + ours[84:] == theirs[:20] + theirs[84:]


def test_openqcd_bytes(rewrite):
    theirs, ours = rewrite("openqcd_8x8x4x12")
    assert ours[:16] + ours[24:] == theirs[:16] + theirs[24:]
    assert np.frombuffer(ours[16:24]) == pytest.approx(np.frombuffer(theirs[16:24]), abs=1e-14)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("nersc_2row_f64le_4x8x8x8", b"IEEE64LITTLE", b"IEEE64"),
        ("nersc_3x3_f64be_8x8x8x4", b"IEEE64BIG", b"IEEE64"),
        ("nersc_2row_f32be_8x8x8x4", b"FLOATING_POINT = IEEE32\n", b""),
    ],
)
def test_nersc_without_a_byte_order(comm, gauge_files, common_path, name, old, new):
    path = placed(comm, common_path, (gauge_files / name).read_bytes().replace(old, new))
    assert read_gauge(path, comm).checksum == "ok"


def test_a_stale_plaquette_in_free_text_is_a_note(comm, gauge_files, common_path):
    data = (gauge_files / "ildg_cl2qcd_4x4x4x4").read_bytes().replace(b"= 0.571077", b"= 0.571177")
    (note,) = read_gauge(placed(comm, common_path, data), comm).notes
    assert "0.571177" in note


def test_a_size_that_disagrees_is_named(comm, gauge_files):
    assert_refused(comm, gauge_files / "milc_be_4x4x4x8", "4x4x4x8 .* 8x4x4x4", size=(8, 4, 4, 4))
