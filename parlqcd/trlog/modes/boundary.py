"""The matrix S, of order 12V₃, that holds all the dependence of the determinant on the fugacity z = e^{iθ}.

Only the hops across the time boundary carry z. With their matrices A and B from `dirac.boundary`, and with
G = −B M[1]⁻¹ A,

    det M[z] / det M[1] = z^{−6V₃} det(1 + (z − 1) S),        S = [[G₁₁, G₁₂], [−G₂₁, 1 − G₂₂]].

So applying S is one solve at θ = 0.
"""

from math import sqrt

import numpy as np
from numpy.typing import DTypeLike

from parlqcd.dirac.boundary import BoundaryHops
from parlqcd.dirac.operator import DiracOperator
from parlqcd.dirac.quark import Quark
from parlqcd.gauge.field import fold_links, natural_links
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.random import Stream
from parlqcd.solvers.arnoldi import Arnoldi
from parlqcd.solvers.propagator import Propagator


class BoundaryMatrix:
    """S for the links and the quark that were loaded last, with solves of the relative residual `tolerance`.

    The solves have the precision `real`. Links come in double precision, and so do all vectors.
    """

    def __init__(
        self, layout: Layout, quark: Quark, tolerance: float, max_iterations: int, real: DTypeLike = float
    ) -> None:
        self._double, self._links = layout, np.zeros(0)
        layout = layout if layout.real == real else Layout(layout.lattice, real, layout.clock)
        self.layout, self.tolerance, self.order = layout, tolerance, 12 * layout.lattice.spatial_volume
        self.propagator = Propagator(DiracOperator(layout, quark), max_iterations)
        self._hops = BoundaryHops(self.propagator.operator, self.propagator.field)
        #: γ_t for each entry of a vector.
        self.gamma_t = self._hops.gamma_t

    def load(self, links: np.ndarray, quark: Quark) -> None:
        """Take folded links that no longer change, and a quark."""
        self.propagator.operator.quark = quark
        if links is not self._links:
            self._links = links
            if self.layout is not self._double:
                links = fold_links(self.layout, natural_links(self._double, links))
            self._hops.load(links)
            self.propagator.operator.load(links)

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        """S·vector. It leaves M⁻¹A·vector in the propagator's field."""
        self._hops.spread(vector)
        self.propagator.solve(self.tolerance)
        return self.pick() + (self.gamma_t > 0) * vector

    def pick(self) -> np.ndarray:
        """γ_t B times the propagator's field."""
        return self.gamma_t * self._hops.pick()

    def arnoldi(self, noise: Stream, excluded: np.ndarray) -> Arnoldi:
        """The Krylov space of a Z₂ noise, in the complement of the rows of `excluded`."""
        bits = noise.words(self._hops.sites, 1)[:, 0, :1] >> np.arange(12, dtype=np.uint32) & 1
        eta = ((bits - 0.5) * sqrt(2)).ravel().view(complex)
        return Arnoldi(self, self.layout.lattice.comm, eta, excluded)
