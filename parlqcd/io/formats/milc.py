"""MILC, version 5 and later: a 96-byte header, then 32-bit links in standard order, in either byte order."""

import struct
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from parlqcd.errors import InputError
from parlqcd.io.formats.common.base import Format, Header, Metadata, first_bytes, store
from parlqcd.io.formats.common.checksums import milc_checksum
from parlqcd.lattice.geometry import Lattice

MAGIC = 20103
#: Magic number, Lx, Ly, Lz, Lt, time stamp, site order, sum29, sum31.
HEADER = "i4i64si2I"
HEADER_BYTES = struct.calcsize("<" + HEADER)
RELATIVES = {
    59354: "the MILC format of versions 1 to 4",
    53546: "the MILC format of 1996",
    0x71626434: "the Fermilab field format",
}
#: The magic number and byte order that a file's first four bytes stand for.
STARTS = {struct.pack(order + "i", magic): (magic, order) for magic in (MAGIC, *RELATIVES) for order in "<>"}


def _read_header(path: Path, size: Sequence[int] | None) -> Header:
    head = first_bytes(path, HEADER_BYTES)
    magic, order = STARTS[head[:4]]
    if magic != MAGIC:
        raise InputError(f"this is {RELATIVES[magic]}; parlqcd reads that of MILC version 5 and later")
    if len(head) < HEADER_BYTES:
        raise InputError("the MILC header is truncated")
    _, *extents, _, site_order, sum29, sum31 = struct.unpack(order + HEADER, head)
    if site_order:
        raise InputError("this is a MILC checkpoint file, with its own site order; save it in serial order")
    return Header(tuple(extents), HEADER_BYTES, order + "c8", checksum=(sum29, sum31))


def _write(path: Path, lattice: Lattice, links: np.ndarray, metadata: Metadata) -> None:
    stored = links.astype("<c8")
    checksum = milc_checksum(lattice, stored)
    head = struct.pack("<" + HEADER, MAGIC, *lattice.size, time.asctime().encode(), 0, *checksum)
    store(lattice, path, head, stored)


MILC = Format(
    name="milc",
    suffix=".milc",
    recognises=lambda start: start[:4] in STARTS,
    read_header=_read_header,
    write=_write,
    checksum=milc_checksum,
    side_file=True,
)
