"""The hops across the time boundary, which alone carry θ.

The forward ones read the half of a quark field with γ_t = −1 on the first time slice, and the backward ones
the half with γ_t = +1 on the last. B picks these two halves out of a field, as a vector of 12V₃ entries. A
takes such a vector to what its hops add to κHψ. Each rank keeps the entries on its own sites.
"""

from dataclasses import replace
from math import sqrt

import numpy as np

from parlqcd.dirac.operator import DiracOperator
from parlqcd.lattice.geometry import TIME
from parlqcd.lattice.layout import EVEN, ODD


class BoundaryHops:
    """A and B for the quark that `operator` has at the time. They write and read `field`, [parity, ...]."""

    def __init__(self, operator: DiracOperator, field: np.ndarray) -> None:
        layout = operator.layout
        self._operator, self._field = operator, field
        self._crossing = crossing = DiracOperator(layout, replace(operator.quark, csw=0.0))
        self._halves = halves = layout.zeros(*field.shape[:-2])
        self._cross = crossing.hop(field[EVEN], halves[ODD], EVEN)
        self._cross += crossing.hop(field[ODD], halves[EVEN], ODD)

        time, last = layout.global_coordinate(TIME), layout.lattice.size[TIME] - 1
        parity, site, lane = np.nonzero((time == 0) | (time == last))
        #: The global site of each six entries of a vector.
        self.sites = layout.global_sites[parity, site, lane]
        first = (parity * layout.sites + site) * 24 * layout.lanes + lane
        #: Where the reals of the two upper spins lie in a field. γ_t swaps them with the lower ones.
        self._upper = (first[:, None] + layout.lanes * np.arange(12)).ravel()
        self._lower = self._upper + 12 * layout.lanes
        #: γ_t for each entry of a vector.
        self.gamma_t = np.repeat(np.where(time[parity, site, lane] == 0, -1.0, 1.0), 6)
        self._signs = np.repeat(self.gamma_t, 2)

    def load(self, links: np.ndarray) -> None:
        """Take new folded links."""
        self._crossing.hopping.load_boundary(links)

    def spread(self, vector: np.ndarray) -> None:
        """field ← A·vector."""
        reals = vector.view(float) * (self._operator.quark.kappa / sqrt(2))
        self._halves.put(self._upper, reals)
        self._halves.put(self._lower, self._signs * reals)
        self._cross.run(self._operator.layout.clock)

    def pick(self) -> np.ndarray:
        """B·field."""
        upper, lower = self._field.take(self._upper), self._field.take(self._lower)
        return ((upper + self._signs * lower) / sqrt(2)).view(complex)
