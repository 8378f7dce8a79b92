"""The lattice and its division among ranks.

Extents, directions and grids are listed x, y, z, t. A field in *natural order* is a rank's own block as
an array [t, z, y, x, ...], so direction mu is axis 3 − mu. Links are complex128 [t, z, y, x, mu, 3, 3].
"""

from collections.abc import Sequence
from functools import cache
from itertools import product
from math import prod

import numpy as np

from parlqcd.errors import InputError
from parlqcd.lattice.folding import Folding, choose_folding
from parlqcd.parallel.communicator import Communicator

Extents = tuple[int, ...]
TIME = 3


def spell(extents: Sequence[int]) -> str:
    """Extents as people write them: 8x8x8x4."""
    return "x".join(map(str, extents))


class Lattice:
    """A periodic lattice of `size`, cut into equal blocks by a process `grid`, as one rank sees it."""

    def __init__(self, size: Sequence[int], comm: Communicator, grid: Sequence[int] | None = None) -> None:
        self.size: Extents = tuple(map(int, size))
        if len(size) != 4 or any(extent < 2 or extent % 2 for extent in size):
            raise InputError(f"the lattice needs four even extents of 2 or more, not {spell(size)}")
        self.comm = comm
        self.grid: Extents = choose_grid(self.size, comm.size) if grid is None else tuple(grid)
        if fault := _grid_fault(self.size, self.grid, comm.size):
            raise InputError(f"the process grid {spell(self.grid)} {fault}")
        self.local: Extents = tuple(n // parts for n, parts in zip(self.size, self.grid, strict=True))
        self.origin = self.origin_of(comm.rank)
        self.shape = self.local[::-1]
        self.volume = prod(self.size)
        self.spatial_volume = prod(self.size[:TIME])
        self.local_volume = prod(self.local)

    def origin_of(self, rank: int) -> Extents:
        """The global coordinates of a rank's first site."""
        place = np.unravel_index(rank, self.grid, order="F")
        return tuple(int(p) * n for p, n in zip(place, self.local, strict=True))

    def neighbour_rank(self, mu: int, step: int) -> int:
        """The rank whose block lies `step` blocks further in direction mu."""
        place = [start // n for start, n in zip(self.origin, self.local, strict=True)]
        place[mu] += step
        return int(np.ravel_multi_index(place, self.grid, mode="wrap", order="F"))

    def coordinates(self) -> np.ndarray:
        """Global coordinates of the local sites, [mu, t, z, y, x]."""
        return np.indices(self.shape)[::-1] + np.reshape(self.origin, (4, 1, 1, 1, 1))

    def global_sites(self) -> np.ndarray:
        """The number x + Lx (y + Ly (z + Lz t)) of each local site, [t, z, y, x]."""
        return np.asarray(np.ravel_multi_index(tuple(self.coordinates()), self.size, order="F"))

    def block(self, rank: int | None = None) -> tuple[slice, ...]:
        """Where a rank's block (by default this rank's) lies in an array of the whole lattice."""
        origin = self.origin if rank is None else self.origin_of(rank)
        return tuple(slice(start, start + n) for start, n in zip(origin, self.local, strict=True))[::-1]

    def shift(self, field: np.ndarray, mu: int, step: int = 1) -> np.ndarray:
        """field(x + step·mu) in natural order, for step = ±1. Collective."""
        shifted = np.roll(field, -step, axis=3 - mu)
        if self.grid[mu] > 1:
            face = (slice(None),) * (3 - mu) + (-1 if step > 0 else 0,)
            to, source = self.neighbour_rank(mu, -step), self.neighbour_rank(mu, step)
            shifted[face] = self.comm.pass_on(shifted[face], to, source)
        return shifted

    def join_slices(self, sums: np.ndarray) -> np.ndarray:
        """[t, ...] for all times, from each rank's `sums` over its part of its time slices. Collective."""
        whole = np.zeros((self.size[TIME], *sums.shape[1:]), np.result_type(sums, float))
        whole[self.block()[0]] = sums
        return self.comm.sum(whole)

    def assemble(self, field: np.ndarray) -> np.ndarray:
        """The whole field on rank 0, and an empty array elsewhere. For the exact determinant alone."""
        blocks = self.comm.gather(field)
        whole = np.empty(self.size[::-1] + field.shape[4:] if blocks else 0, field.dtype)
        for rank, block in enumerate(blocks):
            whole[self.block(rank)] = block
        return whole


def _grid_fault(size: Extents, grid: Extents, ranks: int) -> str | None:
    if len(grid) != 4 or min(grid) < 1:
        return "needs four positive numbers"
    if any(n % parts for n, parts in zip(size, grid, strict=True)):
        return f"does not divide the lattice {spell(size)}"
    if prod(grid) != ranks:
        return f"needs {prod(grid)} ranks, but {ranks} {'is' if ranks == 1 else 'are'} running"
    if prod(size) // ranks % 2:
        return f"leaves each rank an odd number of the sites of {spell(size)}; even-odd needs an even one"
    return None


class IndivisibleError(InputError):
    """No grid has so many ranks. The second argument is the largest smaller number that has one."""

    def __str__(self) -> str:
        return str(self.args[0])


def can_divide(size: Extents, ranks: int) -> bool:
    """Whether some grid has so many ranks."""
    return prod(size) % (2 * ranks) == 0


def surface(size: Extents, grid: Extents) -> int:
    """The sites of a rank's block that have a neighbour ahead on another rank, once for each direction."""
    return sum(
        prod(size) // prod(grid) * parts // n for n, parts in zip(size, grid, strict=True) if parts > 1
    )


def fold_block(size: Extents, grid: Extents, lanes: int) -> Folding:
    """A rank's block in vectors of at most so many `lanes`."""
    local = tuple(n // parts for n, parts in zip(size, grid, strict=True))
    return choose_folding(local, tuple(parts > 1 for parts in grid), lanes)


@cache
def choose_grid(size: Extents, ranks: int) -> Extents:
    """The grid with the least surface, and among those the one whose blocks fold best.

    All fill as many lanes. So that every CPU makes the same choice, it is made for vectors of eight.
    """
    divisors = [[d for d in range(1, min(n, ranks) + 1) if n % d == ranks % d == 0] for n in size]
    grids = [grid for grid in product(*divisors) if not _grid_fault(size, grid, ranks)]
    if not grids:
        raise IndivisibleError(
            f"no process grid divides the lattice {spell(size)} among {ranks} ranks: "
            "use a number of ranks that divides half its volume",
            max(n for n in range(1, ranks) if can_divide(size, n)),
        )
    least = min(surface(size, grid) for grid in grids)
    return min(
        (grid for grid in grids if surface(size, grid) == least),
        key=lambda grid: (round(fold_block(size, grid, 8).work, 6), sum(parts > 1 for parts in grid), grid),
    )
