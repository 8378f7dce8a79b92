"""The matrix S, of order 12V₃, that holds all the dependence of the determinant on the fugacity z = e^{iθ}.

Only the hops across the time boundary carry z. The forward ones read the half of a quark field with
γ_t = −1 on the first time slice, and the backward ones the half with γ_t = +1 on the last. Let B pick out
these two halves, and let A be κ times the hops from them. Then with G = −B M[1]⁻¹ A,

    det M[z] / det M[1] = z^{−6V₃} det(1 + (z − 1) S),        S = [[G₁₁, G₁₂], [−G₂₁, 1 − G₂₂]].

So applying S is one solve at θ = 0. Each rank keeps the entries of a vector that lie on its own sites.
"""

from math import sqrt

import numpy as np
from numpy.typing import DTypeLike

from parlqcd.dirac.wilson import Hopping, WilsonOperator
from parlqcd.gauge.field import fold_links, natural_links
from parlqcd.lattice.geometry import TIME
from parlqcd.lattice.layout import EVEN, ODD, Layout
from parlqcd.lattice.random import Stream
from parlqcd.solvers.arnoldi import Arnoldi
from parlqcd.solvers.propagator import Propagator


class BoundaryMatrix:
    """S for the links and κ that were loaded last, with solves of the relative residual `tolerance`.

    The solves have the precision `real`. Links come in double precision, and so do all vectors.
    """

    def __init__(
        self, layout: Layout, tolerance: float, max_iterations: int, real: DTypeLike = float
    ) -> None:
        self._double, self._links = layout, np.zeros(0)
        layout = layout if layout.real == real else Layout(layout.lattice, real, layout.clock)
        self.layout, self.tolerance, self.order = layout, tolerance, 12 * layout.lattice.spatial_volume
        self._crossing = WilsonOperator(Hopping(layout), 0.0)
        self.propagator = Propagator(WilsonOperator(Hopping(layout), 0.0), max_iterations)
        field = self.propagator.field
        self._halves = halves = layout.zeros(*field.shape[:-2])
        self._cross = self._crossing.hop(field[EVEN], halves[ODD], EVEN)
        self._cross += self._crossing.hop(field[ODD], halves[EVEN], ODD)

        time, last = layout.global_coordinate(TIME), layout.lattice.size[TIME] - 1
        parity, site, lane = np.nonzero((time == 0) | (time == last))
        self._sites = layout.global_sites[parity, site, lane]
        first = (parity * layout.sites + site) * 24 * layout.lanes + lane
        #: Where the reals of the two upper spins lie in a field. γ_t swaps them with the lower ones.
        self._upper = (first[:, None] + layout.lanes * np.arange(12)).ravel()
        self._lower = self._upper + 12 * layout.lanes
        #: γ_t for each entry of a vector.
        self.gamma_t = np.repeat(np.where(time[parity, site, lane] == 0, -1.0, 1.0), 6)
        self._signs = np.repeat(self.gamma_t, 2)

    def load(self, links: np.ndarray, kappa: float) -> None:
        """Take folded links that no longer change, and a κ."""
        if links is not self._links:
            self._links = links
            if self.layout is not self._double:
                links = fold_links(self.layout, natural_links(self._double, links))
            self._crossing.hopping.load_boundary(links)
            self.propagator.operator.hopping.load(links)
        self.propagator.operator.kappa = kappa

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        """S·vector."""
        self.propagate(vector)
        return self.gamma_t * self.pick(self.propagator.field) + (self.gamma_t > 0) * vector

    def propagate(self, vector: np.ndarray) -> None:
        """Put M⁻¹A·vector into the propagator's field."""
        reals = vector.view(float) * (self.propagator.operator.kappa / sqrt(2))
        self._halves.put(self._upper, reals)
        self._halves.put(self._lower, self._signs * reals)
        self._cross.run(self.layout.clock)
        self.propagator.solve(self.tolerance)

    def pick(self, field: np.ndarray) -> np.ndarray:
        """B·field, for a field on both parities."""
        return ((field.take(self._upper) + self._signs * field.take(self._lower)) / sqrt(2)).view(complex)

    def arnoldi(self, noise: Stream, excluded: np.ndarray) -> Arnoldi:
        """The Krylov space of a Z₂ noise, in the complement of the rows of `excluded`."""
        bits = noise.words(self._sites, 1)[:, 0, :1] >> np.arange(12, dtype=np.uint32) & 1
        eta = ((bits - 0.5) * sqrt(2)).ravel().view(complex)
        return Arnoldi(self, self.layout.lattice.comm, eta, excluded)
