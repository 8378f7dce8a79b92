"""Records of steps as the rows of one structured array, with NaN for whatever a record lacks."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from parlqcd.errors import StorageError


def table(records: Sequence[Mapping[str, Any]]) -> np.ndarray:
    """Records as rows, with the columns in alphabetical order."""
    alike = groupby(records, lambda record: {name: np.shape(value) for name, value in record.items()})
    return joined([_stacked(list(group)) for _, group in alike])


def joined(tables: Sequence[np.ndarray]) -> np.ndarray:
    """The rows of all tables. A column widens if it must, in its type and in its extents."""
    tables = [part for part in tables if len(part)]
    if not tables:
        return np.empty(0)
    names = sorted({name for part in tables for name in part.dtype.names or ()})
    rows, start = np.empty(sum(map(len, tables)), [_column(name, tables) for name in names]), 0
    for part in tables:
        put(rows[start : start + len(part)], part)
        start += len(part)
    return rows


def put(rows: np.ndarray, part: np.ndarray) -> None:
    """Fill `rows` from as many rows that may be narrower."""
    if rows.dtype == part.dtype:
        rows[...] = part
        return
    for name in rows.dtype.names or ():
        column, present = rows[name], name in (part.dtype.names or ())
        if column.dtype.kind in "fc":
            column[...] = np.nan
        if present:
            column[tuple(map(slice, part[name].shape))] = part[name]


def _stacked(records: list[Mapping[str, Any]]) -> np.ndarray:
    columns = {name: np.array([record[name] for record in records]) for name in sorted(records[0])}
    rows = np.empty(len(records), [(name, c.dtype, c.shape[1:]) for name, c in columns.items()])
    for name, column in columns.items():
        rows[name] = column
    return rows


def _column(name: str, tables: Sequence[np.ndarray]) -> tuple[str, np.dtype, tuple[int, ...]]:
    """The narrowest column that holds this one of every table."""
    kinds = [part.dtype[name] for part in tables if name in (part.dtype.names or ())]
    base, shapes = np.result_type(*{kind.base for kind in kinds}), {kind.shape for kind in kinds}
    has_gaps = len(kinds) < len(tables) or len(shapes) > 1
    if len(set(map(len, shapes))) > 1 or (has_gaps and base.kind not in "fc"):
        raise StorageError(f"a step's record differs from the history in {name}")
    return name, base, tuple(map(max, zip(*shapes, strict=True)))
