"""Sound links in a file that is compressed, has a stray newline, or has SciDAC's records."""

import bz2
import gzip
import io
import lzma
import tarfile
import tempfile

import numpy as np
import pytest

from parlqcd.errors import StorageError
from parlqcd.io.formats import FORMATS, read_gauge
from parlqcd.io.formats.common import lime
from parlqcd.io.formats.common.base import LINE_ENDS, STRAY_LINE_END
from tests.io.formats.samples import ALONE, METADATA, assert_refused, field, own_notes, placed, write_alone
from tests.io.limits import file_size_limit

every_format = pytest.mark.parametrize("format", FORMATS)
every_packer = pytest.mark.parametrize("packer", [gzip, bz2, lzma], ids=lambda module: module.__name__)
FILE_XML = b"<scidacFile><spacetime>4</spacetime><dims>2 4 6 4 </dims><volfmt>0</volfmt></scidacFile>\0"
RECORD_XML = (
    b"<scidacRecord><datatype>QDP_D3_ColorMatrix</datatype><precision>D</precision>"
    b"<typesize>144</typesize><datacount>4</datacount></scidacRecord>\0"
)


def assert_holds_the_field(file):
    np.testing.assert_allclose(file.links, field()[file.lattice.block()], rtol=0, atol=3e-7)


@pytest.fixture(autouse=True)
def no_scratch_is_left(tmp_path_factory, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(scratch := tmp_path_factory.mktemp("scratch")))
    yield
    assert not any(scratch.iterdir())


@every_format
@every_packer
def test_a_compressed_file_is_read(comm, common_path, sound, format, packer):
    file = read_gauge(placed(comm, common_path, packer.compress(sound[format])), comm)
    assert (file.format, file.notes) == (format, own_notes(format))
    assert_holds_the_field(file)


@every_packer
def test_a_broken_compressed_file_is_refused(comm, common_path, sound, packer):
    data = packer.compress(sound["nersc"])
    assert_refused(comm, placed(comm, common_path, data[:-9]), "compressed file is truncated")
    flipped = data[:5000] + bytes([data[5000] ^ 1]) + data[5001:]
    assert_refused(comm, placed(comm, common_path, flipped), "compressed file is damaged")
    assert_refused(
        comm, placed(comm, common_path, packer.compress(sound["hdf5"][:-1])), "HDF5 file is damaged"
    )


def test_no_room_to_unpack(tmp_path, sound):
    path = placed(ALONE, tmp_path, gzip.compress(sound["nersc"]))
    with pytest.raises(StorageError, match="unpacked sample in TMPDIR: File too large"), file_size_limit(100):
        read_gauge(path, ALONE)


@pytest.mark.parametrize("packed", [["conf"], ["conf", "conf.info"]])
def test_the_side_file_is_found_after_gzip(tmp_path, packed):
    write_alone(tmp_path / "conf", "milc")
    for name in packed:
        (tmp_path / f"{name}.gz").write_bytes(gzip.compress((tmp_path / name).read_bytes()))
        (tmp_path / name).unlink()
    assert read_gauge(tmp_path / "conf.gz", ALONE).metadata == METADATA


def test_a_lost_side_file_is_noted(tmp_path, sound):
    (tmp_path / "sample.info").symlink_to("purged")
    notes = read_gauge(placed(ALONE, tmp_path, sound["milc"]), ALONE).notes
    assert notes == ("sample.info is ignored: it is a broken link to purged",)


def test_other_wrappings_are_named(tmp_path):
    with tarfile.open(fileobj=(archive := io.BytesIO()), mode="w:gz") as tar:
        tar.addfile(tarfile.TarInfo("conf"))
    starts = {
        "tar archive": archive.getvalue(),
        "zstd": b"\x28\xb5\x2f\xfd",
        "LFS": b"version https://git-lfs",
    }
    for cause, data in starts.items():
        assert_refused(ALONE, placed(ALONE, tmp_path, data), cause)


@every_format
@pytest.mark.parametrize("newline", LINE_ENDS)
def test_a_stray_newline_is_a_note(tmp_path, sound, format, newline):
    file = read_gauge(placed(ALONE, tmp_path, sound[format] + newline), ALONE)
    assert file.notes == (STRAY_LINE_END, *own_notes(format))
    assert_holds_the_field(file)


def scidac(links):
    return (
        lime.record("scidac-private-file-xml", FILE_XML)
        + lime.record("scidac-private-record-xml", RECORD_XML)
        + lime.record("scidac-binary-data", links.astype(">c16").tobytes())
    )


def checksum_record(ildg):
    return ildg[ildg.rindex(lime.MAGIC) :]


def test_scidac_links_are_read_and_fat_ones_refused(comm, common_path, sound):
    checksum = checksum_record(sound["ildg"])
    file = read_gauge(placed(comm, common_path, scidac(field()) + checksum), comm)
    assert (file.format, file.checksum, file.notes) == ("scidac", "ok", ())
    assert_holds_the_field(file)
    assert_refused(comm, placed(comm, common_path, scidac(field(seed=1)) + checksum), "checksum")
    assert_refused(comm, placed(comm, common_path, scidac(1.1 * field())), r"not SU\(3\).*fat")
    assert_refused(comm, placed(comm, common_path, 2 * scidac(field())), "2 fields, as a propagator")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b">144<", b">192<", "4 QDP_D3_ColorMatrix of 192 bytes a site"),
        (b"<volfmt>0", b"<volfmt>2", "several files"),
        (b"2 4 6 4 ", b"2 4 24  ", "3 dimensions"),
        (b">D<", b">S<", "precision> cannot be"),
    ],
)
def test_other_scidac_files_are_named(tmp_path, old, new, cause):
    assert_refused(ALONE, placed(ALONE, tmp_path, scidac(field()).replace(old, new, 1)), cause)


def test_another_field_is_noted_and_its_checksum_not_taken(tmp_path, sound):
    ours = sound["ildg"]
    links = ours[ours.index(lime.MAGIC, 1) : ours.rindex(lime.MAGIC)]
    other = scidac(field(seed=1)) + checksum_record(write_alone(tmp_path / "other", "ildg", field(seed=1)))
    for data, checksum in ((ours + other, "ok"), (links + other, "absent"), (other + links, "absent")):
        file = read_gauge(placed(ALONE, tmp_path, data), ALONE)
        assert (file.checksum, file.notes[0]) == (
            checksum,
            "the file holds 1 more field, besides these links",
        )
