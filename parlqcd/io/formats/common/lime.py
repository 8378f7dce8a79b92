"""LIME, the container of ILDG and SciDAC: records of a 144-byte head and a payload padded to 8 bytes."""

import re
import struct
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from parlqcd.errors import InputError
from parlqcd.io.formats.common.base import LINE_ENDS, STRAY_LINE_END, TEXT_LIMIT, first_bytes, parsed

MAGIC = bytes.fromhex("456789ab")
HEAD = struct.Struct(">4sHHQ128s")
#: Flags of the first and of the last record of a message.
BEGIN, END = 0x8000, 0x4000
#: A gauge file has about ten.
RECORD_LIMIT = 4096


@dataclass(frozen=True)
class Record:
    """A record's type, and the place of its payload."""

    kind: str
    offset: int
    length: int


def list_records(path: Path) -> tuple[list[Record], list[str]]:
    """All records of a file, and notes. Message flags are ignored, since real files get them wrong."""
    records: list[Record] = []
    position, end = 0, path.stat().st_size
    with open(path, "rb") as file:
        while position < end:
            file.seek(position)
            head = file.read(HEAD.size)
            if head in LINE_ENDS:
                return records, [STRAY_LINE_END]
            if not MAGIC.startswith(head[:4]):
                raise InputError(f"the file is damaged or too long: no LIME record starts at byte {position}")
            if len(records) == RECORD_LIMIT:
                raise InputError(f"the file has more than {RECORD_LIMIT} LIME records, as no gauge file does")
            _, _, _, length, kind = HEAD.unpack(head.ljust(HEAD.size, b"\0"))
            records.append(Record(kind.partition(b"\0")[0].decode("latin-1"), position + HEAD.size, length))
            position += HEAD.size + length + -length % 8
    if position > end:
        raise InputError(f"the file is truncated: its LIME records need {position} bytes, but it has {end}")
    return records, []


def read_text(path: Path, record: Record) -> bytes:
    """The payload of a record that describes a field."""
    if record.length > TEXT_LIMIT:
        raise InputError(f"its {record.kind} record has {record.length} bytes, and the limit is {TEXT_LIMIT}")
    return first_bytes(path, record.length, record.offset)


def has_element(xml: bytes, name: str) -> bool:
    """Whether a record has this element, and it is not empty."""
    return bool(re.search(rf"<{name}>\s*[^<\s]", xml.decode("latin-1")))


def element(xml: bytes, name: str, convert: Callable[[str], Any]) -> Any:
    """The value of an element in a record, found by pattern, since real files hold ill-formed XML."""
    match = re.search(f"<{name}>([^<]*)<", xml.decode("latin-1"))
    return parsed(f"<{name}>", match[1].strip() if match else None, convert)


def record_head(kind: str, length: int, flags: int = 0) -> bytes:
    return HEAD.pack(MAGIC, 1, flags, length, kind.encode())


def record(kind: str, payload: bytes, flags: int = 0) -> bytes:
    return record_head(kind, len(payload), flags) + payload + bytes(-len(payload) % 8)
