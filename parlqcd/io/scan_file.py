"""The input of a scan, which its folder keeps so that the folder alone can resume it."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from parlqcd.errors import InputError
from parlqcd.io.atomic import atomic_write, writing
from parlqcd.parallel.communicator import Communicator

_NAME, _FORMAT_VERSION = "scan.json", 1


def is_scan(folder: Path) -> bool:
    """Whether a folder keeps a scan's input."""
    return os.path.isfile(folder / _NAME)


def write_scan(folder: Path, tables: Mapping[str, Any], text: str) -> None:
    """For one rank. The tasks of a job array may all do this at once."""
    content = json.dumps({"format_version": _FORMAT_VERSION, "input": tables, "text": text}, default=str)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        if is_scan(folder) and (folder / _NAME).read_bytes() == content.encode():
            return
    with atomic_write(Communicator(), folder / _NAME, tidy=False) as temporary:
        temporary.write_bytes(content.encode())


def read_scan(folder: Path) -> tuple[dict[str, Any], str]:
    """The tables of the input, and its text."""
    try:
        stored = json.loads((folder / _NAME).read_bytes())
        if stored["format_version"] > _FORMAT_VERSION:
            raise InputError(f"{folder / _NAME} comes from a later parlqcd: upgrade, or give the input file")
        return {name: dict(table) for name, table in stored["input"].items()}, str(stored["text"])
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{folder / _NAME} is damaged: give the scan's input file again") from error
