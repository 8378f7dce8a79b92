"""Whole determinants in the molecular dynamics: each has det A as S = φ†A⁻¹φ, on the even sites.

Hasenbusch's splitting (hep-lat/0107019) takes the matrix A′ of a quark that is heavier by a `mass_shift`, and
gives one pseudofermion to each factor of

    det A = det A′ · det(A / A′).

The low modes of A, whose force limits the step size, then act through the second one alone, and more gently.
"""

from dataclasses import dataclass, replace

import numpy as np

from parlqcd.dirac.inverse import Force, Inverse, Pseudofermion
from parlqcd.dirac.matrix import QuarkMatrix
from parlqcd.dirac.operator import Operator
from parlqcd.lattice.random import Stream
from parlqcd.sampling.parameters import SolverParameters
from parlqcd.solvers.mixed import Method, MixedSolver, Solver

#: The pseudofermions of one quark take streams whose indices are this far apart.
STREAMS_APART = 2**16


@dataclass(frozen=True)
class Splitting:
    """How determinants are split and solved. None of it changes the distribution."""

    #: 0 stands for no splitting.
    mass_shift: float = 0.0
    #: Whether the operator's second method takes the place of CG for A, and for A′.
    bicgstab: bool = False
    heavy_bicgstab: bool = False


class Determinants:
    """(det A)^count for the `operator`, on the links that it has at the time."""

    def __init__(self, operator: Operator, force: Force, count: int, solver: SolverParameters) -> None:
        self._operator, self._force, self._count, self._tolerances = operator, force, count, solver
        self._light = self._heavy = Inverse(operator, force, self._solver_for)
        self._earlier_iterations = 0
        #: It may change between trajectories.
        self.splitting = Splitting()
        self.pseudofermions: list[Pseudofermion] = []

    @property
    def iterations(self) -> int:
        """The solvers' iterations so far."""
        return self._earlier_iterations + sum(inverse.iterations for inverse in {self._light, self._heavy})

    @property
    def fields(self) -> list[np.ndarray]:
        """Each pseudofermion's φ."""
        return [one.phi for one in self.pseudofermions]

    def imitate(self, original: "Determinants") -> None:
        """Split and solve as an `original` does."""
        self.splitting = original.splitting
        self._split()

    def _split(self) -> None:
        shift, light = self.splitting.mass_shift, self._light
        heavy = self._inverse(shift)
        heavy.method, light.method = self.splitting.heavy_bicgstab, self.splitting.bicgstab
        if not self.pseudofermions or self.pseudofermions[0].inverse is not heavy:
            factors = [(heavy, None), (light, heavy)] if shift else [(light, None)]
            make = self._operator.pseudofermion
            self.pseudofermions = [make(*inverses) for inverses in factors for _ in range(self._count)]

    def refresh(self, stream: Stream) -> float:
        self._split()
        return sum(
            one.refresh(
                replace(stream, index=stream.index + i * STREAMS_APART), self._tolerances.action_tolerance
            )
            for i, one in enumerate(self.pseudofermions)
        )

    def value(self) -> float:
        return sum(one.value(self._tolerances.action_tolerance) for one in self.pseudofermions)

    def kick(self, step: float, tolerance: float) -> None:
        for one in self.pseudofermions:
            one.kick(step, tolerance)

    def trial(self, stream: Stream, mass_shift: float, bicgstab: bool, tolerance: float) -> float:
        """The iterations of one force's solve, or infinity if the operator has no such method."""
        if bicgstab >= len(self._operator.methods):
            return float("inf")
        inverse = self._inverse(mass_shift)
        inverse.method, pseudofermion = bicgstab, self._operator.pseudofermion(inverse)
        pseudofermion.refresh(stream, tolerance)
        before = inverse.iterations
        pseudofermion.value(tolerance)
        return inverse.iterations - before

    def _inverse(self, mass_shift: float) -> Inverse:
        """Only the last heavier one is kept."""
        if mass_shift and mass_shift != self._heavy.matrix.mass_shift:
            self._earlier_iterations = self.iterations - self._light.iterations
            self._heavy = Inverse(self._operator.variant(1, mass_shift), self._force, self._solver_for)
        return self._heavy if mass_shift else self._light

    def _solver_for(self, matrix: QuarkMatrix, method: Method) -> Solver:
        most = self._tolerances.max_iterations
        mixed = matrix.layout.real == np.float64 and self._tolerances.mixed(matrix.layout.lattice.volume)
        return MixedSolver(matrix, most, method) if mixed else method(matrix, most)
