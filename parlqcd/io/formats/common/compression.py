"""Compressed gauge files, which rank 0 unpacks into its temporary folder."""

import bz2
import gzip
import lzma
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from parlqcd.errors import InputError
from parlqcd.io.atomic import writing
from parlqcd.io.formats.common.base import first_bytes

#: By the first bytes of a file.
_OPENERS: dict[bytes, tuple[str, Callable[[Path], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh": ("bzip2", bz2.open),
    b"\xfd7zXZ\0": ("xz", lzma.open),
}
SUFFIXES = (".gz", ".bz2", ".xz")
_CHUNK_BYTES = 2**20


def is_compressed(path: Path) -> bool:
    return first_bytes(path, 8).startswith(tuple(_OPENERS))


def first_plain_bytes(path: Path, count: int) -> bytes:
    """Up to `count` bytes of what a file holds, compressed or not."""
    # A whole chunk, since bzip2 hands out a damaged block before it checks it.
    return next(_chunks(path), b"")[:count] if is_compressed(path) else first_bytes(path, count)


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """A plain file with the same contents, for one rank."""
    if not is_compressed(path):
        yield path
        return
    with writing(Path("a temporary file in TMPDIR")):
        scratch = tempfile.TemporaryDirectory(prefix="parlqcd-")
    with scratch:
        plain = Path(scratch.name, "unpacked")
        with writing(Path(f"the unpacked {path.name} in TMPDIR")), plain.open("wb") as file:
            file.writelines(_chunks(path))
        yield plain


def _chunks(path: Path) -> Iterator[bytes]:
    start = first_bytes(path, 8)
    name, opener = next(found for magic, found in _OPENERS.items() if start.startswith(magic))
    try:
        with opener(path) as file:
            while chunk := file.read(_CHUNK_BYTES):
                yield chunk
    except EOFError:
        raise InputError(f"the {name}-compressed file is truncated") from None
    except (OSError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"the {name}-compressed file is damaged: {error}") from None
