"""The input of a scan. Each of its runs keeps a copy, so that the scan's folder alone can resume it."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from parlqcd.errors import InputError
from parlqcd.io.atomic import write_file

_NAME, _FORMAT_VERSION = "scan.json", 1


def is_scan(folder: Path) -> bool:
    """Whether a folder holds the runs of a scan."""
    return os.path.isdir(folder) and any(folder.glob(f"*/{_NAME}"))


def write_scan(run_folder: Path, tables: Mapping[str, Any], text: str) -> None:
    """For one rank."""
    content = json.dumps({"format_version": _FORMAT_VERSION, "input": tables, "text": text}, default=str)
    write_file(run_folder / _NAME, content.encode())


def read_scan(folder: Path) -> tuple[dict[str, Any], str]:
    """The tables and the text of the input that was last used in a scan's folder."""
    path = max(folder.glob(f"*/{_NAME}"), key=lambda copy: copy.lstat().st_mtime_ns)
    try:
        stored = json.loads(path.read_bytes())
        if stored["format_version"] > _FORMAT_VERSION:
            raise InputError(f"{path} comes from a later parlqcd: upgrade, or give the input file")
        return {name: dict(table) for name, table in stored["input"].items()}, str(stored["text"])
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged: give the scan's input file again") from error
