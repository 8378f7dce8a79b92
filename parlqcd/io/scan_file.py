"""The input of a scan. Each of its runs keeps a copy, so that the scan's folder alone can resume it."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from parlqcd.errors import InputError
from parlqcd.io.atomic import write_file
from parlqcd.version import provenance

_NAME, _FORMAT_VERSION = "scan.json", 1
_COPIES = f"[!.]*/{_NAME}"
#: Many times what the largest input file can become.
_LARGEST = 2**24


class ScanFile(NamedTuple):
    """The tables of a scan's input, and the text that they came from."""

    tables: dict[str, dict[str, Any]]
    text: str
    #: It counts the commands in the scan's folder, since file times survive no copying. Old files have 0.
    revision: int


def is_scan(folder: Path) -> bool:
    """Whether a folder holds the runs of a scan."""
    return os.path.isdir(folder) and any(folder.glob(_COPIES))


def write_scan(run_folder: Path, scan: ScanFile) -> None:
    """For one rank."""
    content = {"format_version": _FORMAT_VERSION, "input": scan.tables, "text": scan.text}
    content |= {"revision": scan.revision, **provenance()}
    write_file(run_folder / _NAME, json.dumps(content, default=str).encode())


def next_revision(folder: Path) -> int:
    """The revision of an input that is now used in a scan's folder."""
    latest = 0
    for path in folder.glob(_COPIES) if os.path.isdir(folder) else ():
        with suppress(InputError):
            copy = _read(path)
            latest = max(latest, copy.revision if copy else 0)
    return latest + 1


def read_scans(folder: Path) -> tuple[list[ScanFile], list[str]]:
    """The distinct inputs of the latest revision in a scan's folder, and notes on damaged copies."""
    latest, damaged = list[ScanFile](), list[str]()
    for path in sorted(folder.glob(_COPIES)):
        if not (copy := _read(path)):
            damaged.append(f"{path} is damaged")
        elif not latest or copy.revision > latest[0].revision:
            latest = [copy]
        elif copy.revision == latest[0].revision and all(copy.tables != known.tables for known in latest):
            latest.append(copy)
    if not latest:
        raise InputError(f"{damaged[0]}: give the scan's input file again")
    return latest, [f"{text}, so the scan's input comes from its other runs" for text in damaged]


def _read(path: Path) -> ScanFile | None:
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        with path.open("rb") as file:
            stored = json.loads(file.read(_LARGEST))
        if stored["format_version"] > _FORMAT_VERSION:
            raise InputError(f"{path} comes from a later parlqcd: upgrade, or give the input file")
        tables = {name: dict(table) for name, table in stored["input"].items()}
        return ScanFile(tables, str(stored["text"]), int(str(stored.get("revision", 0))))
    return None
