"""The links of a hopping term.

Quarks are periodic in space. The forward hop across the time boundary carries −e^{iθ}, and the backward
hop −e^{−iθ}.
"""

from math import cos, sin

import numpy as np

from parlqcd.kernels.compiler.target import caches
from parlqcd.kernels.quarks.links import round_links, turn_links
from parlqcd.lattice.geometry import TIME
from parlqcd.lattice.halo import Stencil
from parlqcd.lattice.layout import EVEN, ODD, Layout


class Hopping:
    """A copy of the links, with the boundary phase multiplied in.

    If they `may_round`, hops in single precision read a copy with 16 bits a number wherever that is faster.
    """

    def __init__(self, layout: Layout, may_round: bool = False) -> None:
        self.layout = layout
        #: Directions that lay a power of two apart would compete for the same sets of the cache.
        self.stride = layout.sites + 3
        self.links = layout.zeros(2, 4, self.stride, 3, 3)
        self.stencils = Stencil(layout, EVEN), Stencil(layout, ODD)

        last = layout.global_coordinate(TIME) == layout.lattice.size[TIME] - 1
        parity, site = np.nonzero(last.any(axis=-1))
        self._boundary = ((parity * 4 + TIME) * self.stride + site).astype(np.int32)
        self._unturned, marks = layout.zeros(len(site), 3, 3), layout.zeros(len(site))
        marks[:, 0], marks[:, 1], self._factors = last[parity, site], ~last[parity, site], np.ones(3)
        self._turn = turn_links(
            layout.shape, self.links, self._boundary, self._unturned, marks, len(site), self._factors
        )

        # A solver's vectors take about as much of the core's own cache as the links do. Ranks must agree.
        self.rounded = (
            may_round
            and layout.real == np.float32
            and bool(layout.lattice.comm.sum(float(2 * self.links.nbytes > caches()[0])))
        )
        #: What the hops read, by parity.
        self.read = layout.zeros(2, 2 * self.stride, 9) if self.rounded else self.links
        if self.rounded:
            self._turn += round_links(layout.shape, self.read, self.links, 8 * self.stride)

    def load(self, links: np.ndarray, theta: float = 0.0) -> None:
        """Take new folded links."""
        self._copy(links)
        vectors = self.links.reshape(-1, *self._unturned.shape[1:])
        vectors.take(self._boundary, axis=0, out=self._unturned, mode="clip")
        self._factors[2] = 1
        self.turn(theta)

    def turn(self, theta: float) -> None:
        """Change θ."""
        self._factors[:2] = -cos(theta), -sin(theta)
        self._turn.run(self.layout.clock)

    def _copy(self, links: np.ndarray) -> None:
        self.links[:, :, : self.layout.sites] = links

    def load_boundary(self, links: np.ndarray) -> None:
        """Take only those of new folded links that cross the time boundary."""
        self.load(links)
        self.links[...], self._factors[2] = 0, 0
        self.turn(0.0)
