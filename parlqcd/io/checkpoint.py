"""One checkpoint file: sealed HDF5, around links that all ranks write and that have their own checksum."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parlqcd.errors import InputError
from parlqcd.io.formats.common.base import Header, load_standard, store
from parlqcd.io.formats.common.checksums import scidac_checksum
from parlqcd.io.formats.hdf5 import DTYPE, locate_links, reserve_links
from parlqcd.io.history import History
from parlqcd.io.makers import Maker
from parlqcd.io.sealed import DamagedFileError, open_sealed, seal, sign
from parlqcd.lattice.geometry import Lattice, spell

# JSON writes the shortest digits that give a float back exactly, and integers of any size.
OBJECTS = ("input", "tuned", "state")


@dataclass(frozen=True)
class Checkpoint:
    """All of a checkpoint but its links, verified. `contents` has the OBJECTS, `input_text` and `version`.

    Release 0.1.0 stored no `makers`.
    """

    path: Path
    header: Header
    contents: dict[str, Any]
    history: History
    makers: list[Maker]

    def links(self, lattice: Lattice) -> np.ndarray:
        """This rank's links, verified. Collective."""
        if lattice.size != self.header.size:
            raise InputError(
                f"{self.path} holds a {spell(self.header.size)} lattice, not {spell(lattice.size)}"
            )
        try:
            stored = load_standard(lattice, self.path, self.header)
        except InputError as error:
            raise DamagedFileError(str(error)) from error
        if scidac_checksum(lattice, stored) != self.header.checksum:
            raise DamagedFileError(f"{self.path} is damaged: the checksum of its links is wrong")
        return stored.astype(complex, copy=False)


def read_checkpoint(path: Path) -> Checkpoint:
    """Verify and read all but the links, on one rank."""
    with open_sealed(path) as (file, _):
        contents = {name: file.attrs[name] for name in ("version", "input_text")}
        contents |= {name: json.loads(file.attrs[name]) for name in OBJECTS}
        makers = [Maker(**maker) for maker in json.loads(file.attrs.get("makers", "[]"))]
        return Checkpoint(path, locate_links(file), contents, History.read(file), makers)


def write_checkpoint(
    lattice: Lattice,
    path: Path,
    links: np.ndarray,
    contents: Mapping[str, Any],
    history: History,
    makers: list[Maker],
) -> None:
    """Write rank 0's contents, history and makers, and every rank's links. Collective."""
    stored = links.astype(DTYPE, copy=False)
    checksum = scidac_checksum(lattice, stored)

    def fill(file: h5py.File) -> range:
        # The input may name a file in bytes that are not UTF-8, which HDF5 refuses. JSON keeps those exactly.
        file.attrs["input_text"] = contents["input_text"].encode(errors="backslashreplace").decode()
        file.attrs["makers"] = json.dumps([maker._asdict() for maker in makers])
        sign(file)
        file.attrs.update({name: json.dumps(contents[name]) for name in OBJECTS})
        history.write(file)
        offset = reserve_links(file, lattice.size, checksum)
        return range(offset, offset + lattice.comm.size * stored.nbytes)

    head, tail, _ = (
        seal(fill, contents["input"].get("action", ())) if lattice.comm.rank == 0 else (b"", b"", 0)
    )
    store(lattice, path, head, stored, tail)
