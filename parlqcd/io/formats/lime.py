"""LIME, the container of ILDG files: records of a 144-byte head and a payload padded to 8 bytes."""

import struct
from dataclasses import dataclass
from pathlib import Path

from parlqcd.errors import InputError

MAGIC = bytes.fromhex("456789ab")
HEAD = struct.Struct(">4sHHQ128s")
#: Flags of the first and of the last record of a message.
BEGIN, END = 0x8000, 0x4000


@dataclass(frozen=True)
class Record:
    """A record's type, and the place of its payload."""

    kind: str
    offset: int
    length: int


def list_records(path: Path) -> list[Record]:
    """All records of a file. Message flags are ignored, since real files get them wrong."""
    records, position, end = [], 0, path.stat().st_size
    with open(path, "rb") as file:
        while position < end:
            file.seek(position)
            head = file.read(HEAD.size)
            if not MAGIC.startswith(head[:4]):
                raise InputError(f"the file is damaged or too long: no LIME record starts at byte {position}")
            _, _, _, length, kind = HEAD.unpack(head.ljust(HEAD.size, b"\0"))
            records.append(Record(kind.partition(b"\0")[0].decode("latin-1"), position + HEAD.size, length))
            position += HEAD.size + length + -length % 8
    if position > end:
        raise InputError(f"the file is truncated: its LIME records need {position} bytes, but it has {end}")
    return records


def record_head(kind: str, length: int, flags: int = 0) -> bytes:
    return HEAD.pack(MAGIC, 1, flags, length, kind.encode())


def record(kind: str, payload: bytes, flags: int = 0) -> bytes:
    return record_head(kind, len(payload), flags) + payload + bytes(-len(payload) % 8)
