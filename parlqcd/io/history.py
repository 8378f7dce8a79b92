"""The record of every step. Full segments go into files of their own, once, and checkpoints hold the rest.

So a checkpoint costs the same at step 10⁶ as at step 10⁴, and a run keeps at most a segment in memory.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parlqcd.errors import StorageError
from parlqcd.io.atomic import atomic_write, writing
from parlqcd.io.sealed import DamagedFileError, open_sealed, seal
from parlqcd.parallel.communicator import Communicator

SEGMENT_STEPS = 8192
SEGMENT = np.dtype([("steps", "<i8"), ("crc32", "<u4")])


@dataclass
class History:
    """The steps and checksum of each segment file, and the `recent` rows that follow them."""

    segments: list[tuple[int, int]] = field(default_factory=list)
    recent: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def steps(self) -> int:
        return sum(count for count, _ in self.segments) + len(self.recent)

    def extended(self, records: list[Mapping[str, Any]]) -> "History":
        """This history with more steps."""
        if not records:
            return self
        rows = _table(records)
        if self.recent.dtype.names:
            if self.recent.dtype.names != rows.dtype.names:
                raise _other_columns(self.recent.dtype.names, records[0])
            # A column widens if it must: a float that happened to be the integer 0 loses nothing later.
            rows = np.concatenate([self.recent, rows])
        return History(self.segments, rows)

    def archived(self, folder: Path) -> "History":
        """The same history, after writing its full segments to their files. For one rank."""
        segments, recent = list(self.segments), self.recent
        while len(recent) > SEGMENT_STEPS:
            segments.append(_write_segment(folder / _name(len(segments)), recent[:SEGMENT_STEPS]))
            recent = recent[SEGMENT_STEPS:]
        return History(segments, recent)

    def columns(self, folder: Path) -> dict[str, np.ndarray]:
        """All steps, column by column, from verified files."""
        rows, start = np.empty(self.steps, self.recent.dtype), 0
        for number, (count, checksum) in enumerate(self.segments):
            rows[start : start + count] = _read_segment(folder / _name(number), checksum)
            start += count
        rows[start:] = self.recent
        return {name: rows[name] for name in rows.dtype.names or ()}

    def write(self, file: h5py.File) -> None:
        """Store it in a checkpoint. The dataset `history` shows all steps to any HDF5 reader."""
        file["segments"] = np.array(self.segments, SEGMENT)
        file["recent"] = self.recent
        if not self.segments:
            file["history"] = file["recent"]
            return
        parts = [(_name(number), "history", count) for number, (count, _) in enumerate(self.segments)]
        parts.append((".", "recent", len(self.recent)))
        file.create_dataset("history", self.steps, self.recent.dtype, dcpl=_view(parts))

    @classmethod
    def read(cls, file: h5py.File) -> "History":
        """What `write` stored."""
        return cls(file["segments"][()].tolist(), file["recent"][()])


def _name(number: int) -> str:
    return f"history/{number:06d}.h5"


def _table(records: list[Mapping[str, Any]]) -> np.ndarray:
    """Records as rows, with the columns in alphabetical order."""
    names = sorted(records[0])
    for record in records:
        if record.keys() != records[0].keys():
            raise _other_columns(names, record)
    columns = {name: np.array([record[name] for record in records]) for name in names}
    rows = np.empty(
        len(records), [(name, column.dtype, column.shape[1:]) for name, column in columns.items()]
    )
    for name, column in columns.items():
        rows[name] = column
    return rows


def _other_columns(old: Iterable[str], new: Iterable[str]) -> StorageError:
    return StorageError(f"a step's record differs from the history in {', '.join(sorted({*old} ^ {*new}))}")


def _view(parts: list[tuple[str, str, int]]) -> Any:
    """A virtual dataset that joins (file, dataset, length) parts."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    whole, start = h5py.h5s.create_simple((sum(count for *_, count in parts),)), 0
    for path, dataset, count in parts:
        whole.select_hyperslab((start,), (1,), block=(count,))
        properties.set_virtual(whole, path.encode(), dataset.encode(), h5py.h5s.create_simple((count,)))
        start += count
    return properties


def _write_segment(path: Path, rows: np.ndarray) -> tuple[int, int]:
    sealed = seal(lambda file: file.update(history=rows))
    with writing(path):
        path.parent.mkdir(exist_ok=True)
    with atomic_write(Communicator(), path) as temporary:
        temporary.write_bytes(sealed.head)
    return len(rows), sealed.checksum


def _read_segment(path: Path, checksum: int) -> np.ndarray:
    with open_sealed(path) as (file, found):
        if found != checksum:
            raise DamagedFileError(f"{path} belongs to another chain")
        return file["history"][()]
