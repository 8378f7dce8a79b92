"""The order in which kernels keep a rank's sites.

Fields are split by parity, and each vector register holds one component at several sites. For that the
block is folded: in up to four directions its two halves go into different lanes, so that a step to the
neighbours takes a whole vector to a whole vector. All lanes must have one parity. A half-length that is odd
would break this, so such a fold also shifts by the odd half-length of one direction that stays unfolded.
Any even extents then fill at least eight lanes.

A complex field [t, z, y, x, ...] in natural order becomes reals [site, ..., 2, lane] for each parity.
"""

from functools import cached_property
from math import prod

import numpy as np
from numpy.typing import DTypeLike

from parlqcd.kernels.compiler.clock import Clock
from parlqcd.kernels.compiler.target import vector_bytes
from parlqcd.kernels.compiler.vector import CACHE_LINE, Shape
from parlqcd.lattice.geometry import Lattice

EVEN, ODD = 0, 1


def _folds(lattice: Lattice) -> dict[int, np.ndarray]:
    """The translation between the halves of each direction that can be folded, best direction first."""
    local, half = lattice.local, np.diag(lattice.local) // 2
    directions = [mu for mu in (3, 2, 1, 0) if local[mu] % 2 == 0]
    directions.sort(key=lambda mu: (lattice.grid[mu] > 1, -local[mu]))
    awkward = [mu for mu in directions if local[mu] % 4]
    return {
        mu: half[mu] + (half[awkward[-1]] if mu in awkward else 0)
        for mu in directions
        if mu not in awkward[-1:]
    }


class Layout:
    """The vectors of sites of one rank, for one precision."""

    def __init__(self, lattice: Lattice, real: DTypeLike = np.float64, clock: Clock | None = None) -> None:
        self.lattice, self.real, self.clock = lattice, np.dtype(real), clock or Clock()
        most = (vector_bytes() // self.real.itemsize).bit_length() - 1
        folds = dict(list(_folds(lattice).items())[:most])
        bits = {mu: 1 << i for i, mu in enumerate(folds)}
        self.shape = Shape(
            self.real.itemsize, tuple(bits.get(mu, 0) for mu in range(4)), tuple(n > 1 for n in lattice.grid)
        )
        self.lanes = self.shape.lanes
        #: Vectors of sites in each parity.
        self.sites = lattice.local_volume // (2 * self.lanes)

        cell = [n // 2 if mu in folds else n for mu, n in enumerate(lattice.local)]
        first = np.indices(cell[::-1]).reshape(4, -1)[::-1].T
        offsets = np.zeros((self.lanes, 4), int)
        for mu, translation in folds.items():
            offsets[np.arange(self.lanes) & bits[mu] > 0] += translation
        parity = (first.sum(axis=1) + sum(lattice.origin)) % 2
        #: Local coordinates [parity, site, lane, mu].
        self.coordinates = np.stack([first[parity == p, None] + offsets for p in (EVEN, ODD)]) % lattice.local
        #: Position in the flattened natural order, [parity, site, lane].
        self.natural = self.position(self.coordinates)

    def position(self, coordinates: np.ndarray) -> np.ndarray:
        """Where local coordinates [..., mu], taken periodically, lie in the flattened natural order."""
        indices = tuple(np.moveaxis(coordinates, -1, 0))
        return np.asarray(np.ravel_multi_index(indices, self.lattice.local, mode="wrap", order="F"))

    @cached_property
    def site_at(self) -> np.ndarray:
        """The vector, within its parity, that holds each position of the natural order."""
        sites = np.empty(self.lattice.local_volume, np.int32)
        sites[self.natural] = np.arange(self.sites)[:, None]
        return sites

    @cached_property
    def global_sites(self) -> np.ndarray:
        """The global site numbers, [parity, site, lane]."""
        return self.lattice.global_sites().ravel()[self.natural]

    def global_coordinate(self, mu: int) -> np.ndarray:
        """One global coordinate of all sites, [parity, site, lane]."""
        return self.coordinates[..., mu] + self.lattice.origin[mu]

    def zeros(self, *shape: int) -> np.ndarray:
        """Complex vectors, [*shape, 2, lane], that start on a cache line; numpy promises only 16 bytes."""
        size = prod(shape) * 2 * self.lanes * self.real.itemsize
        raw = np.zeros(size + CACHE_LINE, np.uint8)
        start = -raw.ctypes.data % CACHE_LINE
        return raw[start : start + size].view(self.real).reshape(*shape, 2, self.lanes)

    def fold(self, field: np.ndarray, parity: int, out: np.ndarray) -> np.ndarray:
        """Copy one parity of a complex field in natural order into `out`."""
        values = np.moveaxis(field.reshape(-1, *field.shape[4:])[self.natural[parity]], 1, -1)
        out[..., 0, :], out[..., 1, :] = values.real, values.imag
        return out

    def unfold(self, folded: np.ndarray, parity: int, out: np.ndarray) -> np.ndarray:
        """Copy a folded field onto one parity of `out`, a complex128 field in natural order."""
        parts = out.view(np.float64).reshape(-1, *out.shape[4:], 2)
        parts[self.natural[parity]] = np.moveaxis(folded, -1, 1)
        return out
