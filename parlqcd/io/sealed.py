"""HDF5 files that are built in memory, and opened only after a checksum of their bytes is verified.

The HDF5 library can crash on a full disk and on a damaged file, so it meets neither, and it takes no locks.
The checksum is one line of text in the user block, a head of the file that HDF5 readers skip.
"""

import io
import os
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

import h5py

from parlqcd.errors import InputError
from parlqcd.io.paths import cause_of
from parlqcd.version import VERSION, commit

FORMAT_VERSION = 2
#: Readers of version 1 would pass over these keys of an action, and go on with other physics.
_SINCE_VERSION_2 = frozenset({"quarks", "stout_steps"})
USER_BLOCK = 512
# Later formats must keep this line, so that this version can tell them from damage.
SEAL = re.compile(
    rb"crc32 ([0-9a-f]{8}) of the first (\d+) and last (\d+) of (\d+) bytes, parlqcd format (\d+)\n"
)
CHECKED_FROM = len("crc32 01234567")
_CHUNK_BYTES = 2**24


class DamagedFileError(InputError):
    """A file of a run is missing, unreadable or not what was written."""


class Sealed(NamedTuple):
    """A file's bytes before and after its bulk data, if it has any, and the checksum of both."""

    head: bytes
    tail: bytes
    checksum: int


class _Memory(io.BytesIO):
    """A file in memory that spends none on the positions in `hole`, which are never written."""

    hole = range(0)

    def seek(self, position: int, whence: int = os.SEEK_SET) -> int:
        return super().seek(position - len(self.hole) if position >= self.hole.stop else position, whence)


def seal(fill: Callable[[h5py.File], range | None], action: Iterable[str] = ()) -> Sealed:
    """An HDF5 file with the contents that `fill` gives it.

    `fill` may end by reserving room for bulk data that have their own checksum, and return their positions.
    The file states the oldest version whose readers know all these keys of its `action`.
    """
    version = FORMAT_VERSION if _SINCE_VERSION_2.intersection(action) else 1
    memory = _Memory()
    with h5py.File(memory, "w", libver=("v110", "v110"), userblock_size=USER_BLOCK) as file:
        file.attrs["format_version"] = version
        memory.hole = fill(file) or range(0)
    image = memory.getvalue().ljust(memory.hole.start, b"\0")
    split = memory.hole.start or len(image)
    tail = image[split:]
    line = (
        f" of the first {split} and last {len(tail)} of {len(image) + len(memory.hole)} bytes, "
        f"parlqcd format {version}\n"
    )
    checked = line.encode().ljust(USER_BLOCK - CHECKED_FROM, b"\0") + image[USER_BLOCK:split]
    checksum = zlib.crc32(tail, zlib.crc32(checked))
    return Sealed(b"crc32 %08x" % checksum + checked, tail, checksum)


def sign(file: h5py.File) -> None:
    """State who writes the file. The commit is empty if it is not known."""
    file.attrs.update(version=VERSION, commit=commit() or "")


@contextmanager
def open_sealed(path: Path) -> Iterator[tuple[h5py.File, int]]:
    """A verified file, and its checksum. It stays the same file even if a live run replaces `path`."""
    try:
        with open(path, "rb") as stream:
            checksum = _verify(stream, path)
            with h5py.File(stream, "r") as file:
                _check_shapes(file, path)
                yield file, checksum
    except OSError as error:
        raise DamagedFileError(f"{path} cannot be read: {cause_of(error, path)}") from error


def _check_shapes(file: h5py.File, path: Path) -> None:
    """HDF5 lets a small file declare a dataset of any size. Ours are stored in full, or are never read."""
    for name, dataset in file.items():
        if not dataset.is_virtual and dataset.nbytes > file.id.get_filesize():
            raise DamagedFileError(f"{path} is damaged: its dataset {name} is larger than the file")


def _verify(stream: BinaryIO, path: Path) -> int:
    if not (match := SEAL.match(stream.read(USER_BLOCK))):
        raise DamagedFileError(f"{path} is damaged: its first line is not a checksum")
    checksum, (head, tail, length, version) = int(match[1], 16), map(int, match.groups()[1:])
    if length != os.fstat(stream.fileno()).st_size or not USER_BLOCK <= head <= length - tail:
        raise DamagedFileError(f"{path} is damaged: it is truncated, or too long")
    found = 0
    for start, stop in ((CHECKED_FROM, head), (length - tail, length)):
        stream.seek(start)
        for position in range(start, stop, _CHUNK_BYTES):
            found = zlib.crc32(stream.read(min(_CHUNK_BYTES, stop - position)), found)
    if found != checksum:
        raise DamagedFileError(f"{path} is damaged: its checksum is wrong")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this parlqcd reads up to version {FORMAT_VERSION}: "
            "upgrade parlqcd"
        )
    return checksum
