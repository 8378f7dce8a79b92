"""Arrays that took long to measure, kept so that a command which was stopped need not measure them again."""

import io
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from parlqcd.io.atomic import write_file
from parlqcd.parallel.world import world


def saved_fields(run: Path) -> list[Path]:
    """The configurations that a run has kept, in order. Collective."""
    return world().on_root(sorted, (run / "configurations").glob("step_*"))


def remembered(store: Path, rows: int, measure: Callable[[], ArrayLike]) -> np.ndarray:
    """The array in `store` if it has that many rows, or else a new one, which is stored. Collective."""
    found = world().on_root(_recall, store)
    if found is None or len(found) != rows:
        found = np.asarray(measure())
        world().on_root(_keep, store, found)
    return found


def _recall(store: Path) -> np.ndarray | None:
    return np.load(store) if store.exists() else None


def _keep(store: Path, array: np.ndarray) -> None:
    np.save(content := io.BytesIO(), array)
    write_file(store, content.getvalue())
