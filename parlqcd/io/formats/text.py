"""Links as text, from Bridge++ and LatticeQCD.jl: one real number on each line, in standard order.

There is no header. Rank 0 turns the text into big-endian doubles, which are then read as bare links.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from math import prod
from pathlib import Path

import numpy as np

from parlqcd.errors import InputError
from parlqcd.io.formats.bare import describe_bare
from parlqcd.io.formats.common.base import Header, Reader, starts_with_unit_row
from parlqcd.io.formats.common.other_files import numbers_on_lines
from parlqcd.lattice.geometry import spell

#: No line is longer.
LINE_LIMIT = 256
_SITE_NUMBERS, _CHUNK_BYTES = 72, 2**20


def _decode(path: Path) -> Iterator[bytes]:
    with open(path, "rb") as file:
        while chunk := file.read(_CHUNK_BYTES) + file.readline(LINE_LIMIT + 1):
            lines = chunk.splitlines()
            if max(map(len, lines)) > LINE_LIMIT:
                raise InputError(f"the text has a line of over {LINE_LIMIT} characters, which is no number")
            yield np.array([_number(line) for line in lines if line.strip()], ">f8").tobytes()


def _number(line: bytes) -> float:
    with suppress(ValueError):
        return float(line)
    raise InputError(f"the text has the line {line[:30].decode('latin-1')!r}, which is not one number")


def _read_header(path: Path, size: Sequence[int] | None) -> Header:
    if not starts_with_unit_row(path, 0, ">c16"):
        raise InputError("the numbers in this text are not SU(3) links")
    count = (length := path.stat().st_size) // 8
    if size is not None and count != (needed := _SITE_NUMBERS * prod(size)):
        raise InputError(f"{spell(size)} needs {needed} numbers for SU(3) links, but the text has {count}")
    if count % _SITE_NUMBERS:
        raise InputError(f"the text is truncated, or not SU(3): its {count} numbers are not 72 for each site")
    return describe_bare(path, 0, length, size).filling(length)


TEXT = Reader(
    name="text",
    recognises=lambda start: numbers_on_lines(start) == {1},
    decode=_decode,
    read_header=_read_header,
    is_container=True,
)
