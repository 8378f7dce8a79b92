"""An input file and its overrides become Settings."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from parlqcd.errors import InputError
from parlqcd.inputs.scan_lists import ScanParameters, run_count, scan_lists
from parlqcd.inputs.schema import Tables, known_tables
from parlqcd.inputs.settings import (
    NAMED_STARTS,
    SECTIONS,
    Settings,
    as_written,
    former_defaults,
    make_settings,
)
from parlqcd.inputs.toml_bytes import parse, read_text
from parlqcd.inputs.typed_values import STEPS, PathLike, convert, home_path, plain, show
from parlqcd.io.folders import runs_below
from parlqcd.io.scan_file import ScanFile, is_scan, read_scans
from parlqcd.io.store import is_run, read_run


@dataclass(frozen=True)
class Input:
    """Tables whose names are right and whose values are not yet checked, and the text that they came from."""

    tables: Tables
    text: str = ""
    #: The input of the scan that this is one run of.
    scan: ScanFile | None = None
    #: What the user should know of how it was found.
    notes: tuple[str, ...] = ()

    def changed(self, overrides: Mapping[str, Any]) -> "Input":
        """This input with other values. `overrides` maps "section.key" to a value."""
        tables, text = {name: dict(table) for name, table in self.tables.items()}, self.text
        for name, value in plain(overrides).items():
            section, dot, key = name.partition(".")
            for known, table in _located({section: {key: value} if dot else value}, Path()).items():
                tables.setdefault(known, {}).update(table)
            text = text.removesuffix("\n") + f"\n# --set {name}={show(value)}\n"
        return replace(self, tables=tables, text=text)

    def without_scan(self) -> "Input":
        """The input of one run."""
        return Input({name: table for name, table in self.tables.items() if name != "scan"}, self.text)


Source = str | os.PathLike[str] | Mapping[str, Any] | Input


def read_input(source: Source, overrides: Mapping[str, Any] | None = None) -> Input:
    """Read a file, tables such as a file holds, or the folder of a run or scan, and apply the `overrides`."""
    if isinstance(source, Mapping):
        source = Input(_located(plain(source), Path()))
    elif not isinstance(source, Input) and is_run(folder := home_path(source)):
        run = read_run(folder)
        source = Input(as_written(run.input, former_defaults(run)), run.input_text)
    elif not isinstance(source, Input) and is_scan(folder):
        source = _latest_scan(folder)
    elif not isinstance(source, Input):
        path = home_path(source)
        text = read_text(path)
        try:
            source = Input(_located(plain(parse(text)), path.parent), text)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        if not source.tables and not overrides:
            raise InputError(f"{path} sets nothing: `parlqcd example` prints an input to start from")
    return source.changed(overrides or {})


def input_and_output(source: Source | None, output: PathLike | None) -> tuple[Source, Path]:
    """Either will do alone, if it is the folder of a run or of a scan."""
    if source is not None and output is not None:
        return source, home_path(output)
    given = output if source is None else source
    if isinstance(given, str | os.PathLike):
        if is_run(folder := home_path(given)) or is_scan(folder):
            return folder, folder
        if inner := next(runs_below(folder), None):
            raise InputError(
                f"{folder} is a folder of runs, and keeps no input of a scan: resume one of them, such as "
                f"{inner}, or give `parlqcd scan` their input file and lists with --output {folder}"
            )
    if source is None and output is not None:
        raise InputError(f"{output} holds nothing to resume, so an input file is needed too")
    raise InputError("give an input file and --output DIR, or the folder alone of what is to be resumed")


def read_settings(source: Source, overrides: Mapping[str, Any] | None = None) -> Settings:
    """The checked settings of one run."""
    given = read_input(source, overrides)
    if "scan" not in given.tables:
        return replace(make_settings(given.tables, given.text), scan=given.scan)
    note = "this is a single run, and only `parlqcd scan` reads the lists in [scan]"
    try:
        settings = make_settings(given.without_scan().tables, given.text)
    except InputError as error:
        raise InputError(f"{error}\nNote that {note}.") from None
    return replace(settings, notes=(*settings.notes, note))


def _latest_scan(folder: Path) -> Input:
    """The input that was last used in a scan's folder."""
    latest, notes = read_scans(folder)
    inputs = [Input(_located(plain(copy.tables), Path()), copy.text) for copy in latest]
    if len(inputs) > 1:
        notes.append(
            f"the runs in {folder} do not say which input of their scan is the latest, so the one with the "
            "most runs and steps is taken: for another, give the input file"
        )

    def extent(given: Input) -> tuple[int, int]:
        steps = convert("run.steps", given.tables.get("run", {}).get("steps"), int, STEPS)
        return run_count(scan_lists(given.tables.get("scan", {}))), steps

    return replace(max(inputs, key=extent), notes=tuple(notes))


def _located(written: Mapping[str, Any], folder: Path) -> Tables:
    """The known tables, with a start file found from `folder`."""
    tables = known_tables(written, {**SECTIONS, "scan": ScanParameters})
    start = tables.get("run", {}).get("start")
    if isinstance(start, str) and start.strip().lower() in NAMED_STARTS:
        tables["run"]["start"] = start.strip().lower()
    elif isinstance(start, os.PathLike) or (isinstance(start, str) and start.strip() and "\0" not in start):
        if "\ufffd" in str(start) and not os.path.lexists(folder / home_path(start)):
            raise InputError("run.start has letters of an unknown encoding: save the file as UTF-8")
        tables["run"]["start"] = str((folder / home_path(start)).absolute())
    return tables
