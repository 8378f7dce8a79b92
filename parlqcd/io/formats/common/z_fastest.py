"""Files whose sites run with z fastest, then y, x and t, as those of openQCD and HiRep do."""

from pathlib import Path

import numpy as np

from parlqcd.io.formats.common.base import Header, load_standard, store
from parlqcd.lattice.geometry import Extents, Lattice


class _FileOrder(Lattice):
    """A lattice with x and z exchanged, on which each rank keeps its sites. For file access alone."""

    def __init__(self, lattice: Lattice) -> None:
        self._lattice = lattice
        super().__init__(self._exchange(lattice.size), lattice.comm, self._exchange(lattice.grid))

    def origin_of(self, rank: int) -> Extents:
        return self._exchange(self._lattice.origin_of(rank))

    @staticmethod
    def _exchange(extents: Extents) -> Extents:
        x, y, z, t = extents
        return z, y, x, t


def load_z_fastest(lattice: Lattice, path: Path, header: Header) -> np.ndarray:
    """This rank's four matrices for each site, as they are stored, [t, z, y, x, 4, 3, 3]. Collective."""
    return load_standard(_FileOrder(lattice), path, header).swapaxes(1, 3)


def store_z_fastest(lattice: Lattice, path: Path, head: bytes, records: np.ndarray) -> None:
    """Write rank 0's `head`, and `records` [t, z, y, x, ...]. Collective."""
    store(_FileOrder(lattice), path, head, records.swapaxes(1, 3))
