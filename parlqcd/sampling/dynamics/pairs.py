"""Pairs of flavours in the molecular dynamics: each has det Q² as S = φ† Q⁻² φ, on the even sites.

Hasenbusch's splitting (hep-lat/0107019) takes a heavier W, which is Q with a `mass_shift`, and gives a pair
one pseudofermion for each factor of

    det Q² = det W² · det(Q² / W²),        S = φ₁† W⁻² φ₁ + φ₂† W Q⁻² W φ₂.

The low modes of Q, whose force limits the step size, then act through the second one alone, and more gently.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from parlqcd.dirac.force import QuarkForce
from parlqcd.dirac.operator import DiracOperator, fill_gaussian
from parlqcd.lattice.random import Stream
from parlqcd.sampling.parameters import SolverParameters
from parlqcd.solvers.mixed import normal_solver

#: The pseudofermions of one quark take streams whose indices are this far apart.
STREAMS_APART = 2**16


@dataclass(frozen=True)
class Splitting:
    """How pairs are split and solved. None of it changes the distribution."""

    #: 0 stands for no splitting.
    mass_shift: float = 0.0
    #: Whether BiCGStab takes the place of CG for Q, and for W.
    bicgstab: bool = False
    heavy_bicgstab: bool = False


class Pairs:
    """`count` pairs of the quark that `operator` has, on the links that it has at the time."""

    def __init__(
        self, operator: DiracOperator, force: QuarkForce, count: int, solver: SolverParameters
    ) -> None:
        self._operator, self._force, self._count, self._tolerances = operator, force, count, solver
        self._solver = normal_solver(
            operator, solver.max_iterations, solver.mixed(operator.layout.lattice.volume)
        )
        #: It may change between trajectories.
        self.splitting = Splitting()
        self._fields: list[np.ndarray] = []
        self._x, self._source, self._y = self._solver.solution, operator.spinors(), operator.spinors()
        self._source_from_y = operator.hermitian(self._source, self._y)
        self._y_from_x = operator.hermitian(self._y, self._x)
        self._y_norm = operator.products(self._y, self._y)
        self._source_dot_x = operator.products(self._source, self._x)

    @property
    def iterations(self) -> int:
        """The solver's iterations so far."""
        return self._solver.iterations

    def refresh(self, stream: Stream) -> float:
        action, shift, operator, self._fields = 0.0, self.splitting.mass_shift, self._operator, []
        for i in range(self._count * (2 if shift else 1)):
            fill_gaussian(operator.layout, self._y, replace(stream, index=stream.index + i * STREAMS_APART))
            action += float(operator.run(self._y_norm)[0])
            with operator.shifted(shift if i < self._count else 0.0):
                operator.run(self._source_from_y)
            if i < self._count:  # φ₁ = Wη
                self._fields.append(self._source.copy())
                continue
            with operator.shifted(shift):  # φ₂ = W⁻¹Qη
                self._solve(self._tolerances.action_tolerance)
            self._fields.append(self._y.copy())
        return action

    def value(self) -> float:
        action = 0.0
        for _ in self._sources():
            # 2 Re φ†X − |QX|² is stationary at the solution, so its error is of second order in the residual.
            y_norm = self._solve(self._tolerances.action_tolerance)
            action += 2 * float(self._operator.run(self._source_dot_x)[0]) - y_norm
        return action

    def kick(self, step: float) -> None:
        for ratio in self._sources():
            self._solve(self._tolerances.force_tolerance)
            self._force.kick(self._x, self._y, step)
            if ratio is not None:  # The source Wφ₂ depends on the links too.
                with self._operator.shifted(self.splitting.mass_shift):
                    self._force.kick(self._x, ratio, -step)

    def trial(self, stream: Stream, mass_shift: float, bicgstab: bool) -> int:
        """The iterations of one force's solve."""
        before = self.iterations
        fill_gaussian(self._operator.layout, self._y, stream)
        with self._operator.shifted(mass_shift):
            self._operator.run(self._source_from_y)
            self._solver.solve(self._source, self._tolerances.force_tolerance, bicgstab)
        return self.iterations - before

    def _sources(self) -> Iterator[np.ndarray | None]:
        """Put each pseudofermion's source and matrix in place. Gives φ₂, or None for a φ₁."""
        shift = self.splitting.mass_shift
        for phi in self._fields[: self._count]:
            self._source[...] = phi
            with self._operator.shifted(shift):
                yield None
        for phi in self._fields[self._count :]:
            self._y[...] = phi
            with self._operator.shifted(shift):
                self._operator.run(self._source_from_y)
            yield phi

    def _solve(self, tolerance: float) -> float:
        """Find X = Q⁻²·source and Y = QX, or the same with W, and return |Y|²."""
        bicgstab = self.splitting.heavy_bicgstab if self._operator.mass_shift else self.splitting.bicgstab
        self._solver.solve(self._source, tolerance, bicgstab)
        return float(self._operator.run(self._y_from_x)[0])
