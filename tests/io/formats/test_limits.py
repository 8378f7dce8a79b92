"""No file takes more room, memory or time than its field can need."""

import gzip
import io
import re

import h5py
import numpy as np
import pytest

from parlqcd.io.formats import FORMATS, identify, read_gauge
from parlqcd.io.formats.common import lime
from parlqcd.io.formats.common.base import TEXT_LIMIT
from parlqcd.io.sealed import DamagedFileError, open_sealed, seal
from tests.io.formats.samples import ALONE, assert_refused, field, placed, write_alone
from tests.io.limits import file_size_limit

#: They unpack to 256 MiB.
ZEROS = gzip.compress(bytes(2**22)) * 64


@pytest.fixture(autouse=True)
def little_to_spare(monkeypatch):
    monkeypatch.setattr(identify, "SPARE_BYTES", 2**10)


@pytest.mark.parametrize("format", FORMATS)
def test_unpacking_stops_when_the_file_is_too_long(tmp_path, sound, format):
    path = placed(ALONE, tmp_path, gzip.compress(sound[format]) + ZEROS)
    with file_size_limit(2**23):
        assert_refused(ALONE, path, "it unpacks to more than")


@pytest.mark.parametrize(("size", "cause"), [(None, "GB of memory"), ((2, 4, 6, 4), "is asked for")])
def test_the_stated_lattice_is_checked_before_unpacking(tmp_path, sound, size, cause):
    huge = re.sub(rb"(DIMENSION_\d) = \d", rb"\1 = 4096", sound["nersc"])
    path = placed(ALONE, tmp_path, gzip.compress(huge) + ZEROS)
    with file_size_limit(2**21):
        assert_refused(ALONE, path, cause, size=size)


def test_a_trivial_field_is_unpacked_if_its_size_is_known(tmp_path):
    size = (8, 8, 8, 4)  # More than one chunk.
    nersc, ildg = (write_alone(tmp_path / name, name, field(size, 0.0)) for name in ("nersc", "ildg"))
    assert read_gauge(placed(ALONE, tmp_path, gzip.compress(nersc)), ALONE).plaquette == 1
    path = placed(ALONE, tmp_path, gzip.compress(ildg))
    assert_refused(ALONE, path, "give its size")
    assert read_gauge(path, ALONE, size=size).plaquette == 1


def test_records_and_headers_have_limits(tmp_path, sound):
    for cause, data in {
        "more than 4096 LIME records": lime.record("comment", b"") * lime.RECORD_LIMIT + sound["ildg"],
        "ildg-format record has 1048577 bytes": lime.record("ildg-format", bytes(TEXT_LIMIT + 1))
        + sound["ildg"],
        "over the limit of 1048576": sound["nersc"].replace(b"\n", b"\n" * TEXT_LIMIT, 1),
    }.items():
        assert_refused(ALONE, placed(ALONE, tmp_path, data), cause)


@pytest.mark.parametrize("depth", [17, 900, 20000])
def test_deep_metadata_are_refused(tmp_path, sound, depth):
    deep = b"[" * depth + b"]" * depth
    assert_refused(ALONE, placed(ALONE, tmp_path, sound["nersc"].replace(b"[0.6, -0.8]", deep)), "nested")
    assert_refused(ALONE, placed(ALONE, tmp_path, with_attribute(sound["hdf5"], np.bytes_(deep))), "nested")


def with_attribute(data, value):
    with h5py.File(image := io.BytesIO(data), "r+", libver=("v108", "v108")) as file:
        file["metadata"].attrs["more"] = value
    return image.getvalue()


def test_long_hdf5_metadata_are_refused(tmp_path, sound):
    path = placed(ALONE, tmp_path, with_attribute(sound["hdf5"], np.zeros(TEXT_LIMIT // 8)))
    assert_refused(ALONE, path, "metadata have .* the limit is")


def test_a_sealed_file_cannot_declare_more_than_it_holds(tmp_path):
    def fill(file):
        file.create_dataset("measured", 10**12, float)

    with pytest.raises(DamagedFileError, match="larger than the file"):
        open_sealed(placed(ALONE, tmp_path, seal(fill).head)).__enter__()
