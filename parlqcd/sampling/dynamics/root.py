"""A root of a determinant in the molecular dynamics: Rational Hybrid Monte Carlo (Horváth, Kennedy and Sint).

(det A)^p has S = φ† R(A) φ, with R(x) ≈ x^{−p}. The force may use a coarser R than the action does, since the
Metropolis test corrects for it.
"""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from parlqcd.dirac.inverse import Force
from parlqcd.dirac.operator import Operator
from parlqcd.errors import NumericalError
from parlqcd.lattice.random import Stream
from parlqcd.sampling.parameters import SolverParameters
from parlqcd.solvers.cg import ConjugateGradient
from parlqcd.solvers.lanczos import Lanczos
from parlqcd.solvers.rational import Rational, inverse_power

#: About the most that the force's approximation adds to ΔH.
_FORCE_ERROR = 0.01


class Root:
    """(det A)^power for the `operator`, on the links that it has. It needs `approximate` first."""

    def __init__(self, operator: Operator, force: Force, power: float, solver: SolverParameters) -> None:
        self._operator, self._force, self._power, self._tolerances = operator, force, power, solver
        self._lanczos = Lanczos(operator, solver.max_iterations)
        self._lowest = 0.0
        self.iterations = 0
        self._phi, self._x, self._y = (operator.vectors() for _ in range(3))
        self.fields = [self._phi]
        self._solver: ConjugateGradient | None = None
        self._y_from_x = operator.root(self._y, self._x)
        self._phi_from_y = operator.adjoint(self._phi, self._y, self._x)
        self._phi_norm = operator.products(self._phi, self._phi)

    def approximate(self, lowest: float, accuracy: float, binding: bool = True) -> None:
        """Make the action right to `accuracy` while A ≥ `lowest`. If `binding`, a lower A is an error."""
        operator, lowest = self._operator, max(lowest, self._operator.shift)
        self._least, self._error = lowest if binding else 0.0, accuracy / operator.order
        self._reach(lowest)

    def imitate(self, original: "Root") -> None:
        """Have the force of an `original`."""
        self._reach(original._lowest)

    def _reach(self, lowest: float) -> None:
        if lowest != self._lowest:
            # To be reversible, the force must not follow the spectrum of the trajectory's first field.
            self._lowest, highest = lowest, self._operator.quark.spectral_bound()
            error = _FORCE_ERROR / sqrt(self._operator.order)
            self._coarse, self._solver = inverse_power(self._power, lowest, highest, error), None

    def refresh(self, stream: Stream) -> float:
        # For a Gaussian η, φ = A^{p/2}η = A·A^{p/2 − 1}η has S = η†η.
        operator, rational = self._operator, self._fine(1 - self._power / 2, self._error / 4)
        operator.fill_gaussian(self._phi, stream)
        action, self._x[...] = float(operator.run(self._phi_norm)[0]), 0
        for residue, x in self._terms(
            rational, self._solver_for(rational), self._tolerances.action_tolerance
        ):
            self._x += residue * x
        operator.run(self._y_from_x)
        operator.run(self._phi_from_y)
        return action

    def value(self) -> float:
        # The quadrature needs no solution vectors, and finds the low end of the spectrum on its way.
        fine, lanczos, before = (
            self._fine(self._power, self._error / 2),
            self._lanczos,
            self._lanczos.iterations,
        )
        action = lanczos.bilinears(
            self._phi, fine.shifts, fine.residues, 0.0, self._tolerances.action_tolerance
        )
        self.iterations += lanczos.iterations - before
        if (found := lanczos.ritz_range()[0]) < self._least or np.isnan(action[0]):
            raise NumericalError(
                f"at {self._operator.quark}, M†M has the eigenvalue {found:.3g}, below the range of the "
                f"rational approximation, which starts at {self._least:.3g}. Resume with a smaller "
                "rhmc.lowest; if that recurs, the quark is too light for a single flavour"
            )
        return float(action[0])

    def kick(self, step: float, tolerance: float) -> None:
        self._solver = self._solver or self._solver_for(self._coarse)
        for residue, x in self._terms(self._coarse, self._solver, tolerance):
            self._x[...] = x
            self._operator.run(self._y_from_x)
            self._force.kick(self._operator, x, self._y, residue * step)

    def _fine(self, power: float, error: float) -> Rational:
        return inverse_power(power, self._lowest, self._operator.spectral_bound(), error)

    def _solver_for(self, rational: Rational) -> ConjugateGradient:
        return ConjugateGradient(self._operator, self._tolerances.max_iterations, list(rational.shifts))

    def _terms(
        self, rational: Rational, solver: ConjugateGradient, tolerance: float
    ) -> Iterator[tuple[float, np.ndarray]]:
        """Each residue, with (A + its shift)⁻¹φ."""
        solver.iterations = 0
        solver.solve(self._phi, tolerance)
        self.iterations += solver.iterations
        return zip(rational.residues, solver.solutions[1:], strict=True)
