"""The record of every step. Full segments go into files of their own, once, and checkpoints hold the rest.

So a checkpoint costs the same at step 10⁶ as at step 10⁴, and a run keeps at most a segment in memory.

A column holds a number or an array for each step. A real or complex one may be absent from some steps, or
change its extents, as measurements do. Whatever a step lacks is NaN.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parlqcd.io.atomic import atomic_write, writing
from parlqcd.io.rows import joined, put, table
from parlqcd.io.sealed import DamagedFileError, open_sealed, seal
from parlqcd.parallel.communicator import Communicator

#: A segment ends at whichever comes first.
SEGMENT_STEPS, SEGMENT_BYTES = 8192, 2**22
SEGMENT = np.dtype([("steps", "<i8"), ("crc32", "<u4")])


@dataclass(frozen=True)
class History:
    """The steps and checksum of each segment file, and the `recent` rows that follow them.

    Columns are only ever added or widened, so the `first` segment has the narrowest rows, and `recent`
    the widest.
    """

    segments: list[tuple[int, int]] = field(default_factory=list)
    recent: np.ndarray = field(default_factory=lambda: table([]))
    first: np.dtype | None = None

    @property
    def steps(self) -> int:
        return sum(count for count, _ in self.segments) + len(self.recent)

    def extended(self, records: list[Mapping[str, Any]]) -> "History":
        """This history with more steps."""
        return replace(self, recent=joined([self.recent, table(records)])) if records else self

    def archived(self, folder: Path) -> "History":
        """The same history, after writing its full segments to their files. For one rank."""
        segments, recent = list(self.segments), self.recent
        full = min(SEGMENT_STEPS, 1 + SEGMENT_BYTES // max(1, recent.itemsize))
        while len(recent) > full:
            segments.append(_write_segment(folder / _name(len(segments)), recent[:full]))
            recent = recent[full:]
        return History(segments, recent, self.first if self.segments else recent.dtype)

    def columns(self, folder: Path) -> dict[str, np.ndarray]:
        """All steps, column by column, from verified files."""
        rows, start = np.empty(self.steps, self.recent.dtype), 0
        for number, (count, checksum) in enumerate(self.segments):
            put(rows[start : start + count], _read_segment(folder / _name(number), checksum))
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
        file.create_dataset("history", self.steps, self._shared_columns(), dcpl=_view(parts))

    def _shared_columns(self) -> np.dtype:
        """Those that every segment has in full. HDF5 would show zeros for what one lacks."""
        assert self.first is not None
        first, last = self.first, self.recent.dtype
        names = [name for name in first.names or () if first[name].shape == last[name].shape]
        return np.dtype([(name, last[name]) for name in names])

    @classmethod
    def read(cls, file: h5py.File) -> "History":
        """What `write` stored."""
        return cls(file["segments"][()].tolist(), file["recent"][()], file["history"].dtype)


def _name(number: int) -> str:
    return f"history/{number:06d}.h5"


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
