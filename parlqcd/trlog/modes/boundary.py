"""The matrix S that holds all the dependence of the determinant on the fugacity z = e^{iθ}.

Only the hops across the time boundary carry z. With their matrices A and B from `dirac.boundary`, with
G = −B M[1]⁻¹ A, and with n quark modes,

    det M[z] / det M[1] = z^{−n} det(1 + (z − 1) S),        S = [[G₁₁, G₁₂], [−G₂₁, 1 − G₂₂]].

So S has the order 2n, and applying it is one solve at θ = 0.
"""

from math import sqrt

import numpy as np

from parlqcd.dirac.quark import Quark
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.precision import Precisions
from parlqcd.lattice.random import Stream
from parlqcd.solvers.arnoldi import Arnoldi


class BoundaryMatrix:
    """S for the links that were loaded last, with solves of the relative residual `tolerance`.

    The solves may be in `single` precision. Links come in double precision, and so do all vectors.
    """

    def __init__(
        self, layout: Layout, quark: Quark, tolerance: float, max_iterations: int, single: bool = False
    ) -> None:
        self.quark, self.tolerance, self.comm = quark, tolerance, layout.lattice.comm
        self.order = 2 * quark.modes * layout.lattice.spatial_volume
        self._precisions = Precisions(layout) if single else None
        self.operator = quark.operator(self._precisions.single if self._precisions else layout)
        self.propagator = self.operator.propagator(max_iterations)
        self._hops = self.operator.boundary_hops(self.propagator.field)
        #: For each entry of a vector, −1 on the first time slice and +1 on the last.
        self.sides = self._hops.sides

    def load(self, links: np.ndarray) -> None:
        """Take folded links."""
        links = self._precisions.narrow_links(links) if self._precisions else links
        self._hops.load(links)
        self.operator.load(links)

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        """S·vector. It leaves M⁻¹A·vector in the propagator's field."""
        self._hops.spread(vector)
        self.propagator.solve(self.tolerance)
        return self.pick() + (self.sides > 0) * vector

    def pick(self) -> np.ndarray:
        """B times the propagator's field, with the signs of the `sides`."""
        return self.sides * self._hops.pick()

    def arnoldi(self, noise: Stream, excluded: np.ndarray) -> Arnoldi:
        """The Krylov space of a Z₂ noise, in the complement of the rows of `excluded`."""
        bits = (
            noise.words(self._hops.sites, 1)[:, 0, :1] >> np.arange(2 * self.quark.modes, dtype=np.uint32) & 1
        )
        eta = ((bits - 0.5) * sqrt(2)).ravel().view(complex)
        return Arnoldi(self, self.comm, eta, excluded)
