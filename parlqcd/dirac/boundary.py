"""The hops across the time boundary, which alone carry θ.

The forward ones read a part of a quark field on the first time slice, and the backward ones a part on the
last. B picks these two parts out of a field, as a vector with two entries for each quark mode. A takes such a
vector to what its hops take away from Mψ. Each rank keeps the entries on its own sites.
"""

import numpy as np

from parlqcd.dirac.matrix import QuarkMatrix
from parlqcd.lattice.geometry import TIME
from parlqcd.lattice.layout import EVEN, ODD


class BoundaryHops:
    """A and B, which write and read `field` [parity, ...], if the hops read a site's first entries.

    `crossing` is a matrix for them alone, whose hops M has with the factor −`strength`.
    """

    def __init__(self, crossing: QuarkMatrix, field: np.ndarray, strength: float) -> None:
        layout, entries = crossing.layout, crossing.quark.modes
        self._crossing, self._field, self._strength = crossing, field, strength
        self._parts = parts = layout.zeros(*field.shape[:-2])
        self._cross = crossing.hop(field[EVEN], parts[ODD], EVEN) + crossing.hop(field[ODD], parts[EVEN], ODD)

        time, last = layout.global_coordinate(TIME), layout.lattice.size[TIME] - 1
        parity, site, lane = np.nonzero(layout.distinct((time == 0) | (time == last)))
        #: The global sites that a vector's entries belong to, in order.
        self.sites = layout.global_sites[parity, site, lane]
        first = (parity * layout.sites + site) * field[0, 0].size + lane
        #: Where the reals of those entries lie in a field.
        self._places = (first[:, None] + layout.lanes * np.arange(2 * entries)).ravel()
        #: For each entry, −1 on the first time slice and +1 on the last.
        self.sides = np.repeat(np.where(time[parity, site, lane] == 0, -1.0, 1.0), entries)

    def load(self, links: np.ndarray) -> None:
        """Take new folded links."""
        self._crossing.hopping.load_boundary(links)

    def spread(self, vector: np.ndarray) -> None:
        """field ← A·vector."""
        self._put(vector.view(float) * self._strength)
        self._crossing.layout.repeat(self._parts)
        self._cross.run(self._crossing.layout.clock)

    def pick(self) -> np.ndarray:
        """B·field."""
        return self._field.take(self._places).astype(float).view(complex)

    def _put(self, reals: np.ndarray) -> None:
        self._parts.put(self._places, reals)
