"""Compressed gauge files, which rank 0 unpacks into its temporary folder."""

import bz2
import gzip
import lzma
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from math import inf
from pathlib import Path
from typing import Any

from parlqcd.errors import InputError
from parlqcd.io.atomic import writing
from parlqcd.io.formats.common.base import TEXT_LIMIT, first_bytes

#: By the first bytes of a file.
_OPENERS: dict[bytes, tuple[str, Callable[[Path], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh": ("bzip2", bz2.open),
    b"\xfd7zXZ\0": ("xz", lzma.open),
}
SUFFIXES = (".gz", ".bz2", ".xz")


def is_compressed(path: Path) -> bool:
    return first_bytes(path, 8).startswith(tuple(_OPENERS))


def first_plain_bytes(path: Path, count: int) -> bytes:
    """Up to `count` bytes of what a file holds, compressed or not."""
    # A whole chunk, since bzip2 hands out a damaged block before it checks it.
    return next(plain_chunks(path), b"")[:count] if is_compressed(path) else first_bytes(path, count)


@contextmanager
def scratch_file() -> Iterator[Path]:
    """A name in TMPDIR, for one rank. The file is removed afterwards."""
    with writing(Path("a temporary file in TMPDIR")):
        scratch = tempfile.TemporaryDirectory(prefix="parlqcd-")
    with scratch:
        yield Path(scratch.name, "unpacked")


def fill(plain: Path, chunks: Iterable[bytes], source: Path, limit: float = inf) -> bool:
    """Write what the `source` has become into a `scratch_file`. False if the `limit` cut it short."""
    with writing(Path(f"the unpacked {source.name} in TMPDIR")), plain.open("wb") as file:
        for chunk in chunks:
            file.write(chunk)
            if file.tell() > limit:
                return False
    return True


def plain_chunks(path: Path) -> Iterator[bytes]:
    """What a compressed file holds, TEXT_LIMIT bytes at a time."""
    start = first_bytes(path, 8)
    name, opener = next(found for magic, found in _OPENERS.items() if start.startswith(magic))
    try:
        with opener(path) as file:
            while chunk := file.read(TEXT_LIMIT):
                yield chunk
    except EOFError:
        raise InputError(f"the {name}-compressed file is truncated") from None
    except (OSError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"the {name}-compressed file is damaged: {error}") from None
