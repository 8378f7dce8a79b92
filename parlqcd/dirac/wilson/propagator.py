"""Solves with M̂ itself, by BiCGStab. Unless the quarks are light, that is faster than CG on M̂†M̂."""

from functools import cached_property

import numpy as np

from parlqcd.dirac.wilson.matrix import WilsonMatrix, times_gamma5
from parlqcd.kernels.compiler.program import Program
from parlqcd.lattice.layout import EVEN, ODD
from parlqcd.solvers.bicgstab import BiCGStab
from parlqcd.solvers.cg import ConjugateGradient

#: BiCGStab gets this many iterations. Near the critical κ it can stall, which the slower CG cannot.
_PATIENCE = 400


class SchurSolver:
    """Solves M̂ x = b for two given fields, from x = 0."""

    def __init__(self, matrix: WilsonMatrix, max_iterations: int, x: np.ndarray, b: np.ndarray) -> None:
        self._matrix, self._max_iterations, self._x, self._b = matrix, max_iterations, x, b
        self._bicgstab = BiCGStab(matrix, matrix.schur, x, b)

    def solve(self, tolerance: float) -> int:
        """To the relative residual `tolerance`. It may overwrite b. Returns the number of iterations."""
        self._bicgstab.iterations = 0
        if self._bicgstab.solve(tolerance, min(_PATIENCE, self._max_iterations)):
            return self._bicgstab.iterations
        solver, finish = self._fallback  # x = Q Q⁻² γ5 b
        solver.iterations, self._x[...] = 0, 0
        solver.solve(times_gamma5(self._b), tolerance)
        self._matrix.run(finish)
        return self._bicgstab.iterations + solver.iterations

    @cached_property
    def _fallback(self) -> tuple[ConjugateGradient, Program]:
        solver = ConjugateGradient(self._matrix, self._max_iterations)
        return solver, self._matrix.root(self._x, solver.solutions[0])


class TwoSolves:
    """A `Solver` for M̂†M̂, with x = M̂⁻¹γ5 M̂⁻¹γ5 b."""

    def __init__(self, matrix: WilsonMatrix, max_iterations: int) -> None:
        self.iterations, self._source, self.solutions = 0, matrix.vectors(), [matrix.vectors()]
        self._solver = SchurSolver(matrix, max_iterations, self.solutions[0], self._source)

    def solve(self, source: np.ndarray, tolerance: float) -> np.ndarray:
        """The two residuals add up to about the relative `tolerance`."""
        for right in (source, self.solutions[0]):
            self._source[...] = right
            times_gamma5(self._source)
            self.iterations += self._solver.solve(tolerance / 2)
        return self.solutions[0]


class WilsonPropagator:
    """M x = b is M̂ x_e = b_e + κH A⁻¹b_o on the even sites. Then x_o = A⁻¹(b_o + κH x_e)."""

    def __init__(self, matrix: WilsonMatrix, max_iterations: int) -> None:
        self._matrix, self._source, kappa = matrix, matrix.vectors(), matrix.kappa
        self.field = matrix.layout.zeros(2, *self._source.shape[:-2])
        even, odd = self.field
        self._reduce = matrix.divide(matrix.odd, ODD)
        self._reduce += matrix.hop(self._source, matrix.odd, EVEN, even, kappa, gamma5=False, blocks_on=None)
        self._solver = SchurSolver(matrix, max_iterations, even, self._source)
        self._restore = matrix.hop(odd, even, ODD, odd, kappa, gamma5=False)

    def solve(self, tolerance: float) -> None:
        self._source[...], self._matrix.odd[...] = 0, self.field[ODD]
        self._matrix.run(self._reduce)
        self._solver.solve(tolerance)
        self._matrix.run(self._restore)
