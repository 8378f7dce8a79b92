"""BiCGStab for the even-odd matrix M̂ itself. Unless the quarks are light, that is faster than CG on M̂†M̂."""

from functools import cached_property

import numpy as np

from parlqcd.dirac.operator import DiracOperator, times_gamma5
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.krylov import real_bicgstab
from parlqcd.kernels.linear import blend, real_products
from parlqcd.lattice.halo import global_sum
from parlqcd.solvers.cg import ConjugateGradient

#: BiCGStab gets this many iterations. Near the critical κ it can stall, which the slower CG cannot.
_PATIENCE = 400


class SchurSolver:
    """Solves M̂ x = b for two given fields, from x = 0."""

    def __init__(self, operator: DiracOperator, max_iterations: int, x: np.ndarray, b: np.ndarray) -> None:
        self.operator, self._max_iterations, self.iterations = operator, max_iterations, 0
        layout = operator.layout
        r, p, v, t = (operator.spinors() for _ in range(4))
        self._x, self._b, self._from_source, self._from_zero = x, b, (r, p), (x, v, t)
        self._steps, self._products = np.zeros((4, 3)), np.zeros(2)

        def update(row: int, out: np.ndarray, first: np.ndarray, second: np.ndarray) -> Program:
            return blend(layout.shape, out, first, second, self._steps[row], layout.sites)

        def products(*pairs: tuple[np.ndarray, np.ndarray]) -> Program:
            parts = (
                real_products(layout.shape, self._products[i:], *pair, layout.sites, 1)
                for i, pair in enumerate(pairs)
            )
            return sum(parts, Program()) + global_sum(layout, self._products)

        self._start = products((b, b), (b, b))
        self._iteration = (
            operator.schur(v, p) + products((b, v)),
            update(0, r, v, v) + operator.schur(t, r) + products((t, r), (t, t)),
            update(1, x, p, r) + update(2, r, t, t) + products((b, r), (r, r)),
            update(3, p, r, v),
        )
        self._check = operator.schur(r, x) + products((b, b), (r, r))

    def solve(self, tolerance: float) -> None:
        """To the relative residual `tolerance`. It may overwrite b."""
        if not self._bicgstab(tolerance):
            self._conjugate_gradient(tolerance)

    def _bicgstab(self, tolerance: float) -> bool:
        """Whether it has converged, judged by the true residual."""
        operator, residual = self.operator, self._from_source[0]
        for field in self._from_zero:
            field[...] = 0
        for field in self._from_source:
            field[...] = self._b
        self._products[:] = 0
        self._start.run(operator.layout.clock)
        operator.scale()
        along, across, advance, turn = (program.rows for program in self._iteration)
        self.iterations += real_bicgstab(
            along,
            across,
            advance,
            turn,
            operator.layout.clock.seconds,
            self._steps,
            self._products,
            tolerance,
            min(_PATIENCE, self._max_iterations),
        )
        residual[...], self._products[:] = self._b, 0
        operator.run(self._check, -1.0, 1.0)
        return bool(self._products[1] <= (2 * tolerance) ** 2 * self._products[0])

    def _conjugate_gradient(self, tolerance: float) -> None:
        """x = Q Q⁻² γ5 b."""
        solver, finish = self._fallback
        solver.iterations, self._x[...] = 0, 0
        solver.solve(times_gamma5(self._b), tolerance)
        self.operator.run(finish)
        self.iterations += solver.iterations

    @cached_property
    def _fallback(self) -> tuple[ConjugateGradient, Program]:
        solver = ConjugateGradient(self.operator, self._max_iterations)
        return solver, self.operator.hermitian(self._x, solver.solutions[0])


class TwoSolves:
    """Solves M̂†M̂ x = b as x = M̂⁻¹γ5 M̂⁻¹γ5 b, and can stand in for a `ConjugateGradient`."""

    def __init__(self, operator: DiracOperator, max_iterations: int) -> None:
        self.operator, self.iterations, self._source = operator, 0, operator.spinors()
        #: The solution, which the next solve overwrites.
        self.solutions = [operator.spinors()]
        self._solver = SchurSolver(operator, max_iterations, self.solutions[0], self._source)

    def solve(self, source: np.ndarray, tolerance: float) -> np.ndarray:
        """The two residuals add up to about the relative `tolerance`."""
        self._solver.iterations = 0
        for right in (source, self.solutions[0]):
            self._source[...] = right
            times_gamma5(self._source)
            self._solver.solve(tolerance / 2)
        self.iterations += self._solver.iterations
        return self.solutions[0]
