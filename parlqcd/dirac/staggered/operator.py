"""Staggered quarks as an `Operator`."""

from collections.abc import Sequence

import numpy as np

from parlqcd.dirac.boundary import BoundaryHops
from parlqcd.dirac.inverse import Inverse, Pseudofermion
from parlqcd.dirac.operator import Logarithms, Operator
from parlqcd.dirac.staggered.logarithm import sample_logarithm
from parlqcd.dirac.staggered.matrix import StaggeredMatrix
from parlqcd.dirac.staggered.pseudofermions import Ratio, StaggeredForce, Whole
from parlqcd.lattice.layout import EVEN, ODD
from parlqcd.lattice.random import Stream
from parlqcd.solvers.cg import ConjugateGradient


class StaggeredOperator(StaggeredMatrix, Operator):
    """See `Operator` for the methods."""

    def force(self, momenta: np.ndarray) -> StaggeredForce:
        return StaggeredForce(self, momenta)

    def pseudofermion(self, inverse: Inverse, heavier: Inverse | None = None) -> Pseudofermion:
        return Ratio(inverse, heavier) if heavier else Whole(inverse)

    def propagator(self, max_iterations: int) -> "_Propagator":
        return _Propagator(self, max_iterations)

    def boundary_hops(self, field: np.ndarray) -> BoundaryHops:
        return BoundaryHops(StaggeredMatrix(self.layout, self.quark), field, -0.5)

    def sample_logarithm(self, noises: Sequence[Stream], powers: int, max_iterations: int) -> Logarithms:
        return sample_logarithm(self, noises, powers, max_iterations)


class _Propagator:
    """M x = b is A x_e = m b_e − D b_o on the even sites. Then x_o = (b_o − D x_e)/m."""

    def __init__(self, matrix: StaggeredMatrix, max_iterations: int) -> None:
        self._matrix, self._solver = matrix, ConjugateGradient(matrix, max_iterations)
        self.field = matrix.layout.zeros(2, matrix.layout.sites, matrix.batch, 1, 3)
        even, odd = self.field
        self._reduce, self._restore = matrix.hop(even, odd, EVEN, (-1,)), matrix.hop(odd, even, ODD, (-1,))

    def solve(self, tolerance: float) -> None:
        matrix, mass = self._matrix, self._matrix.mass
        matrix.run(self._reduce, 1.0, mass)
        # The residual of M is that of A over m.
        self.field[EVEN] = self._solver.solve(self.field[EVEN], tolerance * min(1.0, mass))
        matrix.run(self._restore, 1 / mass, 1 / mass)
