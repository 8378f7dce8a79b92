"""An input file and its overrides become Settings."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from parlqcd.driver.schema import Tables, known_tables
from parlqcd.driver.settings import NAMED_STARTS, SECTIONS, Settings, make_settings
from parlqcd.driver.text import parse, read_text
from parlqcd.driver.values import home_path, show
from parlqcd.errors import InputError

Source = str | os.PathLike[str] | Mapping[str, Any]


def read_settings(source: Source, overrides: Mapping[str, Any] | None = None) -> Settings:
    """Read a file, or tables such as a file holds. `overrides` maps "section.key" to a value."""
    if isinstance(source, Mapping):
        text, tables = "", _located(source, Path())
    else:
        path = home_path(source)
        text = read_text(path)
        try:
            tables = _located(parse(text), path.parent)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        if not tables and not overrides:
            raise InputError(f"{path} sets nothing: `parlqcd example` prints an input to start from")
    for name, value in (overrides or {}).items():
        section, dot, key = name.partition(".")
        for known, table in _located({section: {key: value} if dot else value}, Path()).items():
            tables.setdefault(known, {}).update(table)
        text = text.removesuffix("\n") + f"\n# --set {name}={show(value)}\n"
    return make_settings(tables, text)


def _located(written: Mapping[str, Any], folder: Path) -> Tables:
    """The known tables, with a start file found from `folder`."""
    tables = known_tables(written, SECTIONS)
    start = tables.get("run", {}).get("start")
    if isinstance(start, str) and start.strip().lower() in NAMED_STARTS:
        tables["run"]["start"] = start.strip().lower()
    elif isinstance(start, os.PathLike) or (isinstance(start, str) and start.strip() and "\0" not in start):
        if "\ufffd" in str(start):
            raise InputError("run.start has letters of an unknown encoding: save the file as UTF-8")
        tables["run"]["start"] = str((folder / home_path(start)).absolute())
    return tables
