"""A single flavour in the molecular dynamics: Rational Hybrid Monte Carlo (Horváth, Kennedy and Sint).

|det M̂| = det √A for A = M̂†M̂ = Q², so S = φ† R(A) φ with R(x) ≈ 1/√x. The force may use a coarser R than
the action does, since the Metropolis test corrects for it.
"""

from math import sqrt

import numpy as np

from parlqcd.dirac.inverse import Force
from parlqcd.dirac.operator import Operator
from parlqcd.errors import NumericalError
from parlqcd.lattice.random import Stream
from parlqcd.sampling.parameters import SolverParameters
from parlqcd.solvers.cg import ConjugateGradient
from parlqcd.solvers.lanczos import Lanczos
from parlqcd.solvers.rational import Rational, inverse_root

#: About the most that the force's approximation adds to ΔH.
_FORCE_ERROR = 0.01


class Root:
    """A flavour of the quark that `operator` has, on the links that it has. It needs `approximate` first."""

    def __init__(self, operator: Operator, force: Force, solver: SolverParameters) -> None:
        self._operator, self._force, self._tolerances = operator, force, solver
        self._eigenvalues = operator.order
        self._lanczos = Lanczos(operator, solver.max_iterations)
        self._lowest = 0.0
        self.iterations = 0
        self._phi, self._x, self._y = (operator.vectors() for _ in range(3))
        self._y_from_x = operator.root(self._y, self._x)
        self._phi_norm = operator.products(self._phi, self._phi)

    def approximate(self, lowest: float, accuracy: float, binding: bool = True) -> None:
        """Make ln|det M| right to `accuracy` while A ≥ `lowest`. If `binding`, a lower A is an error."""
        self._least, self._accuracy = lowest if binding else 0.0, accuracy
        if lowest != self._lowest:
            # To be reversible, the force must not follow the spectrum of the trajectory's first field.
            highest, self._lowest = self._operator.quark.spectral_bound(), lowest
            self._coarse = inverse_root(lowest, highest, _FORCE_ERROR / sqrt(self._eigenvalues))
            self._solver = self._solver_for(self._coarse.shifts)

    def _fine(self) -> Rational:
        return inverse_root(self._lowest, self._operator.spectral_bound(), self._accuracy / self._eigenvalues)

    def refresh(self, stream: Stream) -> float:
        # With R = scale·Π (Q² + ν²)/(Q² + μ²), φ = Π (Q + iμ)/(Q + iν) η/√scale has S = η†η exactly. In
        # partial fractions the product is 1 + Σ σ (ν + iQ)/(Q² + ν²).
        fine, phi = self._fine(), self._phi
        self._operator.fill_gaussian(phi, stream)
        action = float(self._operator.run(self._phi_norm)[0])
        root = Rational(1.0, np.sqrt(fine.shifts), np.sqrt(fine.zeros))
        solutions = self._solve(self._solver_for(fine.zeros), self._tolerances.action_tolerance)
        self._x[...] = 0
        for sigma, nu, x in zip(root.residues, root.shifts, solutions, strict=True):
            phi += sigma * nu * x
            self._x += sigma * x
        self._operator.run(self._y_from_x)
        phi[..., 0, :] -= self._y[..., 1, :]
        phi[..., 1, :] += self._y[..., 0, :]
        phi /= sqrt(fine.scale)
        return action

    def value(self) -> float:
        # The quadrature needs no solution vectors, and finds the low end of the spectrum on its way.
        fine, lanczos, before = self._fine(), self._lanczos, self._lanczos.iterations
        poles = lanczos.bilinears(
            self._phi, fine.shifts, fine.residues, 0.0, self._tolerances.action_tolerance
        )
        self.iterations += lanczos.iterations - before
        if (found := lanczos.ritz_range()[0]) < self._least or np.isnan(poles[0]):
            raise NumericalError(
                f"at {self._operator.quark}, M†M has the eigenvalue {found:.3g}, below the range of the "
                f"rational approximation, which starts at {self._least:.3g}. Resume with a smaller "
                "rhmc.lowest; if that recurs, the quark is too light for a single flavour"
            )
        return float(fine.scale * self._operator.run(self._phi_norm)[0] + poles[0])

    def kick(self, step: float) -> None:
        solutions = self._solve(self._solver, self._tolerances.force_tolerance)
        for residue, x in zip(self._coarse.residues, solutions, strict=True):
            self._x[...] = x
            self._operator.run(self._y_from_x)
            self._force.kick(self._operator, x, self._y, residue * step)

    def _solver_for(self, shifts: np.ndarray) -> ConjugateGradient:
        return ConjugateGradient(self._operator, self._tolerances.max_iterations, list(shifts))

    def _solve(self, solver: ConjugateGradient, tolerance: float) -> list[np.ndarray]:
        """(A + shift)⁻¹φ for each of the solver's shifts."""
        solver.iterations = 0
        solver.solve(self._phi, tolerance)
        self.iterations += solver.iterations
        return solver.solutions[1:]
