"""Writing a gauge file of any format."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from parlqcd.errors import InputError
from parlqcd.io.atomic import atomic_write
from parlqcd.io.formats.common.metadata import side_file_of, write_side_file
from parlqcd.io.formats.registry import FORMATS
from parlqcd.lattice.geometry import Lattice


def write_gauge(
    path: str | Path,
    format: str,
    lattice: Lattice,
    links: np.ndarray,
    metadata: Mapping[str, Any] | None = None,
    *,
    tidy: bool = True,
) -> None:
    """Write links in natural order, so that the file appears whole or not at all. Collective.

    `metadata` is flat and fit for JSON. Rank 0's is stored, and `read_gauge` returns it. `tidy` is that
    of `atomic_write`.
    """
    if format not in FORMATS:
        raise InputError(f"there is no gauge file format {format!r}; choose from {', '.join(FORMATS)}")
    path, comm = Path(path), lattice.comm
    entries = comm.broadcast(dict(metadata or {}))
    with atomic_write(comm, path, tidy=tidy) as temporary:
        FORMATS[format].write(temporary, lattice, links, entries)
        if entries and FORMATS[format].side_file:
            with atomic_write(comm, side_file_of(path), tidy=tidy) as side_file:
                comm.on_root(write_side_file, side_file, temporary, entries)
