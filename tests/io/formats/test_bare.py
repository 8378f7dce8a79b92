"""ILDG files that hold nothing but the links."""

import numpy as np
import pytest

from parlqcd.io.formats import read_gauge
from parlqcd.io.formats.common import lime
from tests.io.formats.samples import NO_CHECKSUM, assert_refused, field, placed, thermal


def bare(links, dtype=">c16"):
    return lime.record("ildg-binary-data", links.astype(dtype).tobytes())


@pytest.mark.parametrize("name", ["milc_be_4x4x4x8", "nersc_2row_f64le_4x8x8x8", "openqcd_8x8x4x12"])
@pytest.mark.parametrize("dtype", [">c8", ">c16"])
def test_size_and_precision_are_guessed(comm, gauge_files, common_path, name, dtype):
    gauge = read_gauge(gauge_files / name, comm)
    path = placed(comm, common_path, bare(gauge.lattice.assemble(gauge.links), dtype))
    guessed = read_gauge(path, comm)
    assert guessed.lattice.size == gauge.lattice.size
    assert f"{name.split('_')[-1]} is a guess" in guessed.notes[0]


@pytest.mark.parametrize("roughness", [0.0, 100.0], ids=["cold", "hot"])
def test_a_field_without_structure_needs_its_size(comm, common_path, roughness):
    size = (4, 2, 4, 8)
    path = placed(comm, common_path, bare(field(size, roughness)))
    assert_refused(comm, path, "give its size")
    assert_refused(comm, path, "size is wrong: 4x4x4x8", size=(4, 4, 4, 8))
    gauge = read_gauge(path, comm, size=size)
    assert np.array_equal(gauge.links, field(size, roughness)[gauge.lattice.block()])
    assert gauge.notes[0].endswith("cannot confirm 4x2x4x8")


def test_the_plaquettes_confirm_or_refute_the_size_that_is_given(comm, common_path):
    path = placed(comm, common_path, bare(thermal((4, 4, 4, 8))))
    assert read_gauge(path, comm, size=(4, 4, 4, 8)).notes == (NO_CHECKSUM,)
    assert_refused(comm, path, "show a 4x4x4x8 lattice, but 8x4x4x4 is asked for", size=(8, 4, 4, 4))


@pytest.mark.parametrize("colours", [2, 4])
@pytest.mark.parametrize("size", [None, (4, 4, 4, 4), (6, 6, 6, 6)])
def test_other_groups_are_refused(comm, common_path, colours, size):
    noise = np.random.default_rng(0).normal(size=(6**4, 4, colours, 2 * colours)).view(complex)
    path = placed(comm, common_path, bare(np.linalg.qr(noise).Q))
    assert_refused(comm, path, r"not SU\(3\)", size=size)
