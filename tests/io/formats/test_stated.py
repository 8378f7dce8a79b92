"""Any LIME record may state the size, the precision or the rows, and no other may contradict it."""

import zlib
from itertools import combinations

import numpy as np
import pytest

from parlqcd.io.formats import read_gauge
from parlqcd.io.formats.common import lime
from tests.io.formats.samples import ALONE, NO_CHECKSUM, SIZE, assert_refused, field, placed

#: Too rough for its plaquettes to tell its size.
HOT = field(roughness=100.0)
SWAPPED = (4, 2, 6, 4)


def ildg_format(size=SIZE, bits=64, rows=3):
    extents = "".join(f"<l{axis}>{n}</l{axis}>" for axis, n in zip("xyzt", size, strict=True))
    xml = f"<version>1.2</version><field>su3gauge</field><rows>{rows}</rows><precision>{bits}</precision>"
    return lime.record("ildg-format", f"<ildgFormat>{xml}{extents}</ildgFormat>".encode())


def scidac_file(size=SIZE, bits=64):
    dims = " \n".join(map(str, size))
    return lime.record("scidac-private-file-xml", f"<dims>{dims}</dims><volfmt>0</volfmt>".encode())


def scidac_record(size=SIZE, bits=64):
    xml = f"<precision>{'FD'[bits == 64]}</precision><typesize>{bits * 9 // 4}</typesize>"
    return lime.record("scidac-private-record-xml", f"{xml}<datacount>4</datacount>".encode())


def grid_format(size=SIZE, bits=64):
    extents = "".join(f"\n  <elem>{n}</elem>" for n in size)
    xml = f"<nd>4</nd><dimension>{extents}\n</dimension><boundary><elem>PERIODIC</elem></boundary>"
    return lime.record("grid-format", f"{xml}<floating_point>IEEE{bits}BIG</floating_point>".encode())


def links(bits=64, rows=3, kind="ildg-binary-data"):
    """With their checksum, as its definition has it."""
    stored, sums = HOT[..., :rows, :].astype(f">c{bits // 4}"), {29: 0, 31: 0}
    for number, site in enumerate(stored.reshape(-1, 12 * rows)):
        for period in sums:
            turned = zlib.crc32(site.tobytes()) << number % period
            sums[period] ^= turned % 2**32 | turned >> 32
    checksum = f"<suma>{sums[29]:x}</suma><sumb>{sums[31]:x}</sumb>"
    return lime.record(kind, stored.tobytes()) + lime.record("scidac-checksum", checksum.encode())


def assert_read(comm, path):
    file = read_gauge(path, comm)
    assert (file.lattice.size, file.checksum) == (SIZE, "ok")
    np.testing.assert_allclose(file.links, HOT[file.lattice.block()], rtol=0, atol=3e-7)
    return file


@pytest.mark.parametrize("bits", [32, 64])
@pytest.mark.parametrize("record", [ildg_format, scidac_file, grid_format])
def test_any_record_gives_the_size(comm, common_path, record, bits):
    path = placed(comm, common_path, record(bits=bits) + links(bits))
    file = assert_read(comm, path)
    assert (file.format, file.notes) == ("ildg" if record is ildg_format else "scidac", ())
    assert_refused(comm, path, "holds a 2x4x6x4 lattice, but 4x2x6x4", size=SWAPPED)


@pytest.mark.parametrize(("one", "other"), list(combinations([ildg_format, scidac_file, grid_format], 2)))
def test_two_sizes_are_refused(tmp_path, one, other):
    path = placed(ALONE, tmp_path, one() + other(SWAPPED) + links())
    assert_refused(ALONE, path, "disagree: .* 2x4x6x4, and .* 4x2x6x4")


@pytest.mark.parametrize(("one", "other"), list(combinations([ildg_format, scidac_record, grid_format], 2)))
def test_two_precisions_are_refused(tmp_path, one, other):
    path = placed(ALONE, tmp_path, one() + other(bits=32) + links())
    assert_refused(ALONE, path, "disagree: .* 64 bits, and .* 32 bits")


def test_a_precision_that_the_links_do_not_have_is_refused(tmp_path):
    path = placed(ALONE, tmp_path, scidac_record(bits=32) + links())
    assert_refused(ALONE, path, "states 32 bits, but has 64 bits", size=SIZE)


def test_the_records_of_another_field_do_not_count(tmp_path):
    ours = ildg_format() + scidac_record() + links()
    other = scidac_record(bits=32) + links(32, kind="scidac-binary-data")
    for data in (ours + other, other + ours):
        assert_read(ALONE, placed(ALONE, tmp_path, scidac_file() + data))


@pytest.mark.parametrize("bits", [32, 64])
def test_two_rows_are_completed(comm, common_path, bits):
    data = scidac_record(bits=bits) + ildg_format(bits=bits, rows=2) + links(bits, rows=2)
    assert assert_read(comm, placed(comm, common_path, data)).notes == ()
    unchecked = placed(comm, common_path, data[: data.rindex(lime.MAGIC)])
    assert read_gauge(unchecked, comm).notes == (NO_CHECKSUM,)


@pytest.mark.parametrize(
    ("stated", "stored", "cause"),
    [(2, 3, r"as for SU\(3\) links in 64"), (3, 2, "as for .* two rows"), (1, 1, "<rows> cannot be '1'")],
)
def test_wrong_rows_are_refused(tmp_path, stated, stored, cause):
    assert_refused(ALONE, placed(ALONE, tmp_path, ildg_format(rows=stated) + links(rows=stored)), cause)
