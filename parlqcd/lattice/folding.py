"""Which sites of a rank's block share a vector register.

The block is folded: cut into equal cells, which go into different lanes. So a step to the neighbours takes a
whole vector to a whole vector, and at the edge of a cell it moves the lanes as well. All lanes must have one
parity. A cell with an odd extent would break this, so each next cell in that direction is also shifted by an
odd number of sites, along a direction in which the cell is even.

Any divisor of the number of even sites can then be the number of cells. Where that is no power of two, as
in 3 of 4 lanes or 10 of 16, the spare lanes repeat the first ones. They go through all the same arithmetic,
and only sums must leave them out.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product
from math import prod

import numpy as np

#: The instructions that the two edges of a cell add to a hop, over those of the hop: for moving the lanes,
#: and for packing and unpacking a halo. `tools/benchmark --only instructions` counts whole steps.
_MOVING, _PACKING = 0.025, 0.2


@dataclass(frozen=True)
class Folding:
    """A block with the extents `local`, cut into `folds` cells in each direction."""

    local: tuple[int, ...]
    #: For each direction, whether it is divided among ranks.
    split: tuple[bool, ...]
    folds: tuple[int, ...]
    #: The direction along which odd cells are shifted.
    along: int

    @property
    def cell(self) -> tuple[int, ...]:
        """The extents of one cell."""
        return tuple(n // parts for n, parts in zip(self.local, self.folds, strict=True))

    @property
    def filled(self) -> int:
        """The lanes that hold distinct sites."""
        return prod(self.folds)

    @property
    def lanes(self) -> int:
        """All lanes, with the spare ones."""
        return 1 << (self.filled - 1).bit_length()

    @property
    def vectors(self) -> int:
        """The vectors of sites in each parity."""
        return prod(self.cell) // 2

    @property
    def work(self) -> float:
        """The instructions of a hop onto one parity, in units of those for a vector inside a cell."""
        extra = 0.0
        for mu, extent in enumerate(self.cell):
            # Shifted cells reach the end of the block at different sites.
            edges = 2 if mu == self.along and self.split[mu] and any(self._shifts) else 1
            extra += edges / extent * (_MOVING * (self.folds[mu] > 1) + _PACKING * self.split[mu])
        return self.vectors * (1 + extra)

    @property
    def closes(self) -> bool:
        """Whether the shifts add up to whole cells in each direction in which the block is periodic."""
        rounds = zip(self.folds, self._shifts, self.split, strict=True)
        return not any(parts * shift % self.cell[self.along] for parts, shift, split in rounds if not split)

    @property
    def _shifts(self) -> list[int]:
        length = self.cell[self.along]
        odd = length // (length & -length)
        return [odd * (extent % 2) * (parts > 1) for extent, parts in zip(self.cell, self.folds, strict=True)]

    def sites(self) -> np.ndarray:
        """Coordinates in the block, [their parity, vector, lane, mu]."""
        # The cheapest directions to fold count fastest, so that half of a wide vector is often a narrow one.
        order = sorted((3, 2, 1, 0), key=lambda mu: (self.split[mu], -self.local[mu]))
        cells = np.empty((self.lanes, 4), int)
        numbers = np.arange(self.lanes) % self.filled
        cells.T[order] = np.unravel_index(numbers, [self.folds[mu] for mu in order], order="F")
        corners = cells * self.cell
        corners[:, self.along] += cells @ self._shifts
        first = np.indices(self.cell[::-1]).reshape(4, -1)[::-1].T
        return np.stack([first[first.sum(axis=1) % 2 == p, None] + corners for p in (0, 1)]) % self.local


def filled_lanes(volume: int, most: int) -> int:
    """How many of `most` lanes a block of so many sites fills."""
    return max(n for n in range(1, most + 1) if volume // 2 % n == 0)


@cache
def choose_folding(local: tuple[int, ...], split: tuple[bool, ...], most: int) -> Folding:
    """The one with the least work among those that fill the most lanes. Halves are the cheapest to move."""
    filled = filled_lanes(prod(local), most)
    divisors = [[parts for parts in range(1, filled + 1) if n % parts == filled % parts == 0] for n in local]
    foldings = (
        Folding(local, split, folds, along)
        for folds in product(*divisors)
        if prod(folds) == filled
        for along in range(4)
        if local[along] // folds[along] % 2 == 0
    )

    def cost(one: Folding) -> tuple[float, ...]:
        return sum(parts > 2 for parts in one.folds), round(one.work, 6), one.folds[one.along], *one.folds

    return min((one for one in foldings if one.closes), key=cost)
