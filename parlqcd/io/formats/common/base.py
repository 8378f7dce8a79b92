"""What a gauge file format provides, and the parts that most formats share."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from parlqcd.errors import InputError
from parlqcd.io.atomic import writing
from parlqcd.io.sites import read_sites, write_sites
from parlqcd.lattice.geometry import Extents, Lattice, spell

Checksum = tuple[int, ...]
Metadata = dict[str, Any]

#: No header or text record is longer.
TEXT_LIMIT = 2**20
#: What an editor or a transfer as text adds to the end of a file.
LINE_ENDS = (b"\n", b"\r\n")
STRAY_LINE_END = "a stray newline at the end of the file is ignored"
#: The complex numbers in one link.
_LAYOUTS = {"SU(3) links": 9, "SU(3) links of two rows": 6, "U(1) links": 1} | {
    f"SU({n}) links": n * n for n in (2, 4, 5, 6)
}


@dataclass(frozen=True)
class Header:
    """What a file says about its links: `rows` rows of complex `dtype` each, from byte `offset` on."""

    size: Extents
    offset: int
    dtype: str
    rows: int = 3
    checksum: Checksum | None = None
    plaquette: float | None = None
    link_trace: float | None = None
    #: A plaquette from free text, which real files get wrong. A mismatch is a note, not an error.
    quoted_plaquette: float | None = None
    metadata: Metadata = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    #: The format's name, if it is a relative of the one that recognised the file.
    dialect: str | None = None
    #: Another likely cause of links that are not unitary, besides damage.
    not_unitary: str = ""

    @property
    def site_bytes(self) -> int:
        return 4 * self.rows * 3 * np.dtype(self.dtype).itemsize

    def filling(self, length: int) -> "Header":
        """This header, if its links take exactly `length` bytes. Guards every allocation."""
        if min(self.size) < 1:
            raise InputError(f"the header gives the impossible lattice {spell(self.size)}")
        needed = prod(self.size) * self.site_bytes
        if length == needed:
            return self
        lengths = f"{spell(self.size)} needs {needed} bytes of links, but there are {length}"
        if layout := _layout_of(length, prod(self.size)):
            raise InputError(f"the layout or the size is wrong: {lengths}, as for {layout}")
        fault = "truncated" if length < needed else "too long"
        raise InputError(f"the data are {fault}, or the size is wrong: {lengths}")

    def ending(self, path: Path) -> "Header":
        """This header, if its links take the rest of the file."""
        length, needed = path.stat().st_size - self.offset, prod(self.size) * self.site_bytes
        if 0 < needed < length and first_bytes(path, 3, self.offset + needed) in LINE_ENDS:
            return self.filling(needed).noting(STRAY_LINE_END)
        return self.filling(length)

    def noting(self, *notes: str) -> "Header":
        return replace(self, notes=(*self.notes, *notes))


def _layout_of(length: int, volume: int) -> str:
    fits = (
        (name, bits)
        for name, count in _LAYOUTS.items()
        for bits in (64, 32)
        if count * bits * volume == length
    )
    return " or ".join(f"{name} in {bits} bits" for name, bits in fits)


def load_standard(lattice: Lattice, path: Path, header: Header) -> np.ndarray:
    """This rank's links as they are stored, [t, z, y, x, mu, rows, 3]. Collective."""
    records = read_sites(lattice, path, header.offset, header.site_bytes)
    return records.view(header.dtype).reshape(*lattice.shape, 4, header.rows, 3)


def store(lattice: Lattice, path: Path, head: bytes, stored: np.ndarray, tail: bytes = b"") -> None:
    """Write rank 0's `head`, a field in standard order, and rank 0's `tail`. Collective."""

    def frame() -> int:
        with writing(path), open(path, "wb") as file:
            file.write(head)
            file.seek(len(head) + lattice.comm.size * stored.nbytes)
            file.write(tail)
        return len(head)

    write_sites(lattice, path, lattice.comm.on_root(frame), stored)


def first_bytes(path: Path, count: int, offset: int = 0) -> bytes:
    """Up to `count` bytes of a file, from `offset` on."""
    with open(path, "rb") as file:
        file.seek(offset)
        return file.read(count)


def starts_with_unit_row(path: Path, offset: int, dtype: str) -> bool:
    """Whether the data begin with a row of a unitary matrix: a test of precision and byte order."""
    length = 3 * np.dtype(dtype).itemsize
    row = np.frombuffer(first_bytes(path, length, offset).ljust(length, b"\0"), dtype)
    with np.errstate(all="ignore"):
        return bool(abs(np.linalg.norm(row) - 1) < 1e-4)


def parsed(name: str, text: str | None, convert: Callable[[str], Any]) -> Any:
    """The value of a header's entry, which must be there."""
    if text is None:
        raise InputError(f"the header has no {name}")
    try:
        return convert(text)
    except (KeyError, ValueError):
        raise InputError(f"the header's {name} cannot be {text[:40]!r}") from None


def extent(text: str) -> int:
    """A lattice extent. An endless number would make an endless message."""
    if abs(value := int(text)) >= 2**63:
        raise ValueError(text)
    return value


def hexadecimal(text: str) -> int:
    return int(text, 16)


@dataclass(frozen=True, kw_only=True)
class Reader:
    """A gauge file format that is read. Its errors give the cause; `read_gauge` adds the file's name."""

    name: str
    #: From a file's first bytes.
    recognises: Callable[[bytes], bool]
    #: Runs on rank 0. The size, if the user gave one, is for files that do not state theirs.
    read_header: Callable[[Path, Sequence[int] | None], Header]
    #: `read_header` needs the whole file, and checks its length. Otherwise the first TEXT_LIMIT bytes will
    #: do, and the links must take the rest of the file.
    is_container: bool = False
    #: The bytes that `read_header` and `load` get in place of the file's own. Runs on rank 0.
    decode: Callable[[Path], Iterator[bytes]] | None = None
    #: Of the links as `load` returns them.
    checksum: Callable[[Lattice, np.ndarray], Checksum] | None = None
    load: Callable[[Lattice, Path, Header], np.ndarray] = load_standard
    #: The format has no room for metadata, which then go into `<name>.info`.
    side_file: bool = False
    #: How far the header's plaquette and link trace may be from those of the links.
    tolerance: float = 1e-6
    #: Another likely cause of a wrong plaquette, besides damage.
    look_alike: str = ""


@dataclass(frozen=True, kw_only=True)
class Format(Reader):
    """A format that is also written."""

    suffix: str
    write: Callable[[Path, Lattice, np.ndarray, Metadata], None]
    #: Other suffixes by which `convert` knows it.
    aliases: tuple[str, ...] = ()
