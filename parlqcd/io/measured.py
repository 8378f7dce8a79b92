"""Measurements on gauge files, in one sealed HDF5 file (see docs/reweighting.md)."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parlqcd.errors import InputError
from parlqcd.io.atomic import write_file
from parlqcd.io.formats.common.base import first_bytes
from parlqcd.io.sealed import SEAL, USER_BLOCK, open_sealed, seal, sign


@dataclass(frozen=True)
class Measured:
    """A row with the columns of a run's history for each of the `files`, which have the `physics`."""

    physics: dict[str, Any]
    files: list[str]
    rows: np.ndarray


def is_sealed(path: Path) -> bool:
    """Whether this is a file that parlqcd has sealed, as it does no gauge file."""
    try:
        return path.is_file() and bool(SEAL.match(first_bytes(path, USER_BLOCK)))
    except OSError:
        return False


def read_measured(path: Path) -> Measured:
    """Verify and read, on one rank."""
    with open_sealed(path) as (file, _):
        if "measured" not in file:
            raise InputError(f"{path} is part of a run: give the run's folder")
        return Measured(
            json.loads(file.attrs["physics"]), json.loads(file["files"][()]), file["measured"][()]
        )


def write_measured(path: Path, measured: Measured) -> None:
    """Replace the file atomically, on one rank."""

    def fill(file: h5py.File) -> None:
        sign(file)
        file.attrs["physics"] = json.dumps(measured.physics)
        file.update(files=json.dumps(measured.files), measured=measured.rows)

    write_file(path, seal(fill, (key.removeprefix("action.") for key in measured.physics)).head)
