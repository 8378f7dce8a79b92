"""Pairs of flavours in the molecular dynamics: each has det Q² as S = φ† Q⁻² φ, on the even sites.

With a twisted mass μ a pair has two pseudofermions (Hasenbusch, hep-lat/0107019), one for each factor of

    det Q² = det(Q² + μ²) · det(Q² / (Q² + μ²)),        S = φ₁† (Q² + μ²)⁻¹ φ₁ + φ₂† (1 + μ² Q⁻²) φ₂.

The low modes of Q, whose force limits the step size, then act through the second one alone, and more gently.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from parlqcd.dirac.force import QuarkForce
from parlqcd.dirac.operator import DiracOperator, add_times_i, fill_gaussian
from parlqcd.lattice.random import Stream
from parlqcd.sampling.parameters import SolverParameters
from parlqcd.solvers.cg import ConjugateGradient
from parlqcd.solvers.mixed import MixedConjugateGradient

#: The pseudofermions of one quark take streams whose indices are this far apart.
STREAMS_APART = 2**16


class Pairs:
    """`count` pairs of the quark that `operator` has, on the links that it has at the time."""

    def __init__(
        self, operator: DiracOperator, force: QuarkForce, count: int, solver: SolverParameters
    ) -> None:
        self._operator, self._force, self._count, self._tolerances = operator, force, count, solver
        mixed = solver.mixed(operator.layout.lattice.volume)
        self._solver = (MixedConjugateGradient if mixed else ConjugateGradient)(
            operator, solver.max_iterations
        )
        #: μ, or 0 for no splitting. It may change between trajectories.
        self.twisted_mass = 0.0
        self._fields: list[np.ndarray] = []
        self._x, self._phi, self._y = self._solver.solutions[0], operator.spinors(), operator.spinors()
        self._phi_from_y = operator.hermitian(self._phi, self._y)
        self._y_from_x = operator.hermitian(self._y, self._x)
        self._y_norm, self._x_norm, self._phi_norm, self._phi_dot_x = (
            operator.products(*pair)
            for pair in ([self._y] * 2, [self._x] * 2, [self._phi] * 2, (self._phi, self._x))
        )

    @property
    def iterations(self) -> int:
        """The solver's iterations so far."""
        return self._solver.iterations

    def refresh(self, stream: Stream) -> float:
        action, mass, run, self._fields = 0.0, self.twisted_mass, self._operator.run, []
        for i in range(self._count * (2 if mass else 1)):
            fill_gaussian(
                self._operator.layout, self._y, replace(stream, index=stream.index + i * STREAMS_APART)
            )
            action += float(run(self._y_norm)[0])
            if i < self._count:  # φ₁ = (Q + iμ)η
                run(self._phi_from_y)
                add_times_i(self._phi, mass * self._y)
            else:  # φ₂ = Q (Q + iμ)⁻¹η
                self._phi[...] = self._y
                self._solve(mass**2, self._tolerances.action_tolerance)
                self._phi -= mass**2 * self._x
                add_times_i(self._phi, -mass * self._y)
            self._fields.append(self._phi.copy())
        return action

    def value(self) -> float:
        action, run = 0.0, self._operator.run
        for shift, factor, constant in self._terms():
            # 2 Re φ†X − X†(Q² + σ)X is stationary at the solution, so its error is of second order.
            y_norm = self._solve(shift, self._tolerances.action_tolerance)
            action += factor * (2 * run(self._phi_dot_x)[0] - y_norm - shift * run(self._x_norm)[0])
            action += constant * run(self._phi_norm)[0]
        return float(action)

    def kick(self, step: float) -> None:
        for shift, factor, _ in self._terms():
            self._solve(shift, self._tolerances.force_tolerance)
            self._force.kick(self._x, self._y, factor * step)

    def _terms(self) -> Iterator[tuple[float, float, float]]:
        """σ, b and c in the action φ†(b/(Q² + σ) + c)φ of each pseudofermion, while φ is in place."""
        for i, phi in enumerate(self._fields):
            self._phi[...] = phi
            yield (self.twisted_mass**2, 1.0, 0.0) if i < self._count else (0.0, self.twisted_mass**2, 1.0)

    def _solve(self, shift: float, tolerance: float) -> float:
        """Find X = (Q² + shift)⁻¹φ and Y = QX, and return |Y|²."""
        self._solver.solve(self._phi, tolerance, shift)
        return float(self._operator.run(self._y_from_x)[0])
