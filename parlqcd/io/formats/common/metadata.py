"""Metadata as lines of `PARLQCD_key = <JSON value>`, in a header, a record or a side file."""

import json
import os
import re
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from parlqcd.errors import InputError
from parlqcd.io.atomic import writing
from parlqcd.io.formats.common.base import TEXT_LIMIT, Header, Metadata, parsed
from parlqcd.io.formats.common.compression import SUFFIXES, first_plain_bytes
from parlqcd.io.paths import cause_of
from parlqcd.version import signature

PREFIX = "PARLQCD_"
#: How deep lists and objects may lie in a value.
DEPTH_LIMIT = 16


def parse_entries(text: bytes) -> dict[str, str]:
    """The lines of the form `key = value`, split at the first equals sign."""
    return dict(list_entries(text))


def list_entries(text: bytes) -> list[tuple[str, str]]:
    """The same in their order, with any key that is repeated."""
    lines = (line.partition("=") for line in text.decode("latin-1").split("\n"))
    return [(key.strip(), value.strip()) for key, equals, value in lines if equals]


def spell_entries(entries: dict[str, object]) -> bytes:
    return "".join(f"{key} = {value}\n" for key, value in entries.items()).encode()


def to_entries(metadata: Metadata) -> dict[str, object]:
    for key in metadata:
        if not re.fullmatch(r"[\w.-]+", key, re.ASCII):
            raise InputError(f"the metadata key {key!r} may hold only letters, digits, _, . and -")
    return {PREFIX + key: json.dumps(value) for key, value in metadata.items()}


def from_json(text: str | bytes) -> Any:
    """A value of the metadata. Python's recursion would fail on a deep one, here or in whatever copies it."""
    with suppress(RecursionError):
        level = [value := json.loads(text)]
        for _ in range(DEPTH_LIMIT):
            nests = (item for item in level if isinstance(item, list | dict))
            level = [item for nest in nests for item in (nest.values() if isinstance(nest, dict) else nest)]
        if not level:
            return value
    raise InputError(f"the metadata are nested {DEPTH_LIMIT} or more deep")


def from_entries(entries: dict[str, str]) -> Metadata:
    ours = (key for key in entries if key.startswith(PREFIX))
    return {key.removeprefix(PREFIX): parsed(key[:40], entries[key], from_json) for key in ours}


def side_file_of(path: Path) -> Path:
    """`<name>.info`, or a shorter name if that would be too long for the file system."""
    name = os.fsencode(path.name)
    return path.with_name((path.name if len(name) <= 250 else f"{zlib.crc32(name):08x}") + ".info")


def write_side_file(side_file: Path, gauge_file: Path, metadata: Metadata) -> None:
    with writing(side_file):
        origin = {"creator": signature(), "fingerprint": _fingerprint(gauge_file)}
        side_file.write_bytes(spell_entries(origin | to_entries(metadata)))


def with_side_file(header: Header, path: Path) -> Header:
    """The header with the metadata of its side file, if parlqcd wrote one for this very configuration."""
    candidates = [side_file_of(path), side_file_of(Path(os.path.realpath(path)))]
    if path.suffix in SUFFIXES:  # The side file has the name from before the compression, and may share that.
        plain = side_file_of(path.with_suffix(""))
        candidates += [plain, plain.with_name(plain.name + path.suffix)]
    if not (side_file := next(filter(os.path.lexists, candidates), None)):
        return header
    try:
        if os.path.exists(side_file) and not os.path.isfile(side_file):
            return header
        entries = parse_entries(first_plain_bytes(side_file, TEXT_LIMIT))
        if "fingerprint" not in entries and not any(key.startswith(PREFIX) for key in entries):
            return header  # Another program's.
        if entries.get("fingerprint") != _fingerprint(path):
            return header.noting(f"{side_file.name} describes another configuration and is ignored")
        return replace(header, metadata=from_entries(entries))
    except InputError:
        return header.noting(f"{side_file.name} is damaged and is ignored")
    except OSError as error:
        return header.noting(f"{side_file.name} is ignored: {cause_of(error, side_file)}")


def _fingerprint(path: Path) -> str:
    """Two files cannot be replaced in one step, so the side file says which one it belongs to."""
    return f"{zlib.crc32(first_plain_bytes(path, 4096)):08x}"
