"""What rank 0 finds out about a gauge file before any rank reads its links."""

import stat
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from math import prod
from pathlib import Path

from parlqcd.errors import InputError
from parlqcd.io.formats.common.base import LINE_ENDS, Header, Reader
from parlqcd.io.formats.common.compression import (
    fill,
    first_plain_bytes,
    is_compressed,
    plain_chunks,
    scratch_file,
)
from parlqcd.io.formats.common.metadata import with_side_file
from parlqcd.io.formats.common.other_files import START_BYTES, stranger
from parlqcd.io.formats.registry import READERS
from parlqcd.io.limits import require_memory_to_read
from parlqcd.io.paths import cause_of
from parlqcd.lattice.geometry import spell

#: A container may unpack to SPARE_BYTES and RATIO times its own length. Links shrink by a few percent, and
#: to about a third as text. Only a trivial field shrinks more, and its size must then be given.
SPARE_BYTES, RATIO = 2**26, 8
#: The most that the links of one site take in any format, which is text with 32 characters on a line.
_SITE_BYTES = 72 * 32


def identify(
    path: Path, size: Sequence[int] | None, hosts: list[str], stack: ExitStack
) -> tuple[Path, str, Header]:
    """The plain file, which lasts as long as the `stack`, its format and its header."""

    def admit(header: Header) -> None:
        if size is not None and tuple(size) != header.size:
            raise InputError(f"it holds a {spell(header.size)} lattice, but {spell(size)} is asked for")
        require_memory_to_read(header.size, hosts)

    try:
        format, plain = _recognise(path), path
        if is_compressed(path):
            plain = stack.enter_context(scratch_file())
            _unpack(path, plain, format, size, admit)
        if format.decode:
            chunks, plain = format.decode(plain), stack.enter_context(scratch_file())
            fill(plain, chunks, path)
        with nameless(plain):
            header = format.read_header(plain, size)
        if not format.is_container:
            header = header.ending(plain)
        admit(header)
        return plain, format.name, with_side_file(header, path) if format.side_file else header
    except OSError as error:
        raise InputError(cause_of(error, path)) from error


@contextmanager
def nameless(plain: Path) -> Iterator[None]:
    """The user knows the file by another name, if it was unpacked."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error).removeprefix(f"{plain}: ")) from error


def _recognise(path: Path) -> Reader:
    mode = path.stat().st_mode
    if not stat.S_ISREG(mode):
        raise InputError(f"this is {'a directory' if stat.S_ISDIR(mode) else 'a device or pipe'}, not a file")
    start = first_plain_bytes(path, START_BYTES)
    if not start:
        raise InputError("the file is empty")
    for format in READERS.values():
        if format.recognises(start):
            return format
    unknown = f"not a gauge file in a known format ({', '.join(READERS)}, scidac)"
    raise InputError(f"this is {stranger(start) or unknown}")


def _unpack(
    path: Path, plain: Path, format: Reader, size: Sequence[int] | None, admit: Callable[[Header], None]
) -> None:
    """Stop as soon as the file is longer than it can be, since a small one may unpack to any length."""
    if format.is_container:
        limit = SPARE_BYTES + RATIO * path.stat().st_size + _SITE_BYTES * prod(size or [0])
        advice = "" if size else ". If its field is trivial, give its size or unpack it first"
        fault = f"it unpacks to more than {limit} bytes, the limit for a file of its length{advice}"
    else:
        fill(plain, plain_chunks(path), path, limit=0)  # The first chunk holds the header.
        admit(header := format.read_header(plain, size))
        limit = header.offset + prod(header.size) * header.site_bytes + max(map(len, LINE_ENDS))
        fault = f"it unpacks to more than {limit} bytes, which is too long for {spell(header.size)}"
    if not fill(plain, plain_chunks(path), path, limit):
        raise InputError(fault)
