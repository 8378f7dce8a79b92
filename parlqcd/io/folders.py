"""Which folders can take a run or a scan. Whatever lies inside a run's folder is hidden from the analysis."""

import os
import shlex
from collections.abc import Iterator
from pathlib import Path

from parlqcd.errors import InputError
from parlqcd.io.scan_file import is_scan
from parlqcd.io.store import is_run

#: Runs are looked for this many folders down, as in project/study/scan/run.
_LEVELS = 3


def runs_below(folder: Path, levels: int = _LEVELS) -> Iterator[Path]:
    """The runs in a folder's subfolders."""
    for child in sorted(folder.glob("[!.]*/")) if levels and os.path.isdir(folder) else ():
        if is_run(child):
            yield child
        else:
            yield from runs_below(child, levels - 1)


def require_run_folder(folder: Path) -> None:
    """Raise unless the folder holds a run, or a new run there would neither hide others nor be hidden."""
    if is_run(folder):
        return
    if is_scan(folder):
        raise InputError(
            f"{folder} holds a scan: resume it with `parlqcd scan {shlex.quote(str(folder))}`, "
            "or choose another output folder for a single run"
        )
    if inner := next(runs_below(folder), None):
        raise InputError(
            f"{folder} is a folder of runs, such as {inner}, which a run there would hide: "
            "choose another output folder"
        )
    _require_outside_runs(folder)


def require_scan_folder(folder: Path) -> None:
    """Raise unless the folder can hold the runs of a scan."""
    if os.path.isfile(folder):
        raise InputError(f"{folder} is a file: a scan needs a folder of its own")
    if is_run(folder):
        raise InputError(
            hidden_runs(folder)
            or f"{folder} holds a single run, and a scan needs a folder of its own: choose another output "
            f"folder, or resume that run with `parlqcd run {shlex.quote(str(folder))}`"
        )
    if not any(runs_below(folder, 1)):
        _require_outside_runs(folder)


def hidden_runs(run_folder: Path) -> str | None:
    """What to tell of a run that has others inside it, which earlier releases allowed."""
    if not (inner := next(runs_below(run_folder), None)):
        return None
    return f"{run_folder} holds a single run, which hides others such as {inner}: move those to a new folder"


def _require_outside_runs(folder: Path) -> None:
    if outer := next(filter(is_run, Path(os.path.realpath(folder)).parents), None):
        raise InputError(f"{folder} lies inside the run {outer}: choose an output folder outside it")
