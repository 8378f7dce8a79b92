"""HiRep: a 28-byte header, then big-endian doubles. It is only read.

The sites run with z fastest, then y, x, t, and each holds its links in the order t, x, y, z.
"""

import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from parlqcd.errors import InputError
from parlqcd.io.formats.common.base import Header, Reader, first_bytes
from parlqcd.io.formats.common.z_fastest import load_z_fastest
from parlqcd.lattice.geometry import Lattice

#: The number of colours, Lt, Lx, Ly, Lz, and the plaquette.
HEADER = struct.Struct(">5id")


def _recognises(start: bytes) -> bool:
    """There is no magic number, only a header that makes sense."""
    if len(start) < HEADER.size:
        return False
    colours, *extents, plaquette = HEADER.unpack_from(start)
    return 2 <= colours <= 64 and all(0 < n <= 2**24 for n in extents) and abs(plaquette) < 2


def _read_header(path: Path, size: Sequence[int] | None) -> Header:
    colours, nt, nx, ny, nz, plaquette = HEADER.unpack(first_bytes(path, HEADER.size))
    if colours != 3:
        raise InputError(f"this is a HiRep file with {colours} colours, not 3")
    return Header((nx, ny, nz, nt), HEADER.size, ">c16", plaquette=plaquette)


def _load(lattice: Lattice, path: Path, header: Header) -> np.ndarray:
    return load_z_fastest(lattice, path, header).take([1, 2, 3, 0], axis=4)


HIREP = Reader(
    name="hirep",
    recognises=_recognises,
    read_header=_read_header,
    load=_load,
    tolerance=1e-10,
    look_alike="a HiRep field whose boundaries are not periodic",
)
