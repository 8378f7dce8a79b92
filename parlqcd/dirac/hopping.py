"""The links of a hopping term.

Quarks are periodic in space. The forward hop across the time boundary carries −e^{iθ}, and the backward
hop −e^{−iθ}.
"""

import numpy as np

from parlqcd.lattice.geometry import TIME
from parlqcd.lattice.halo import Stencil
from parlqcd.lattice.layout import EVEN, ODD, Layout


class Hopping:
    """A copy of the links, with the boundary phase multiplied in."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        #: Directions that lay a power of two apart would compete for the same sets of the cache.
        self.stride = layout.sites + 3
        self.links = layout.zeros(2, 4, self.stride, 3, 3)
        self.stencils = Stencil(layout, EVEN), Stencil(layout, ODD)
        parity, site, lane = np.nonzero(layout.global_coordinate(TIME) == layout.lattice.size[TIME] - 1)
        first = ((parity * 4 + TIME) * self.stride + site) * 18 * layout.lanes + lane
        self._boundary = first[:, None] + layout.lanes * np.arange(18)
        self._unturned = np.zeros((len(first), 9), complex)

    def load(self, links: np.ndarray, theta: float = 0.0) -> None:
        """Take new folded links."""
        self._copy(links)
        self._unturned.view(float)[...] = self.links.take(self._boundary)
        self.turn(theta)

    def turn(self, theta: float) -> None:
        """Change θ."""
        self.links.put(self._boundary, (-np.exp(1j * theta) * self._unturned).view(float))

    def _copy(self, links: np.ndarray) -> None:
        self.links[:, :, : self.layout.sites] = links

    def load_boundary(self, links: np.ndarray) -> None:
        """Take only those of new folded links that cross the time boundary."""
        self.load(links)
        self.links[...] = 0
        self.turn(0.0)
