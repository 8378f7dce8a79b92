"""The order in which kernels keep a rank's sites.

Fields are split by parity, and each vector register holds one component at several sites, as `folding` says.
A complex field [t, z, y, x, ...] in natural order becomes reals [site, ..., 2, lane] for each parity.
"""

from functools import cached_property
from math import prod

import numpy as np
from numpy.typing import DTypeLike

from parlqcd.kernels.compiler.clock import Clock
from parlqcd.kernels.compiler.target import vector_bytes
from parlqcd.kernels.compiler.vector import CACHE_LINE, Shape
from parlqcd.lattice.geometry import Lattice, fold_block
from parlqcd.lattice.steps import steps_of

EVEN, ODD = 0, 1


def stored_sites(lattice: Lattice) -> int:
    """The sites that a rank's fields have room for in double precision, with the spare lanes."""
    folding = fold_block(lattice.size, lattice.grid, vector_bytes() // 8)
    return 2 * folding.vectors * folding.lanes


class Layout:
    """The vectors of sites of one rank, for one precision."""

    def __init__(self, lattice: Lattice, real: DTypeLike = np.float64, clock: Clock | None = None) -> None:
        self.lattice, self.real, self.clock = lattice, np.dtype(real), clock or Clock()
        self.folding = folding = fold_block(lattice.size, lattice.grid, vector_bytes() // self.real.itemsize)
        #: The vectors of sites in each parity, and their lanes. Those beyond the `filled` ones are repeats.
        self.sites, self.lanes, self.filled = folding.vectors, folding.lanes, folding.filled
        self.shape = Shape(self.real.itemsize, self.filled, tuple(step.moves for step in steps_of(folding)))
        #: Local coordinates [parity, site, lane, mu].
        self.coordinates = np.roll(folding.sites(), sum(lattice.origin), axis=0)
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

    def distinct(self, field: np.ndarray) -> np.ndarray:
        """A folded field without its spare lanes. Every sum over sites must be of this."""
        return field[..., : self.filled]

    def repeat(self, field: np.ndarray) -> None:
        """Bring the spare lanes up to date, after writing to the distinct ones alone."""
        field[..., self.filled :] = field[..., : self.lanes - self.filled]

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
