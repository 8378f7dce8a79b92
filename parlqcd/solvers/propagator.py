"""Solutions of M x = b on the whole lattice, for one source at a time."""

from functools import cached_property

import numpy as np

from parlqcd.dirac.even_odd import EvenOdd
from parlqcd.dirac.operator import DiracOperator, times_gamma5
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.krylov import real_bicgstab
from parlqcd.kernels.linear import blend, real_products
from parlqcd.lattice.halo import global_sum
from parlqcd.lattice.layout import EVEN
from parlqcd.solvers.cg import ConjugateGradient

#: BiCGStab gets this many iterations. Near the critical κ it can stall, which the slower CG cannot.
_PATIENCE = 400


class Propagator:
    """M⁻¹ for the links and the quark that the `operator` has at the time. Every solve starts from zero."""

    def __init__(self, operator: DiracOperator, max_iterations: int) -> None:
        self.operator, self._max_iterations, self.iterations = operator, max_iterations, 0
        layout = operator.layout
        #: The source, [parity, ...], which `solve` replaces with the solution.
        self.field = layout.zeros(2, layout.sites, 1, 4, 3)
        self._even_odd = EvenOdd(operator, self.field)
        x, b = self.field[EVEN], self._even_odd.source
        r, p, v, t = (operator.spinors() for _ in range(4))
        self._source, self._from_source, self._from_zero = b, (r, p), (v, t)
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
        """field ← M⁻¹ field, with the relative residual `tolerance` in the even-odd system."""
        self._even_odd.reduce()
        if not self._bicgstab(tolerance):
            self._conjugate_gradient(tolerance)
        self._even_odd.restore()

    def _bicgstab(self, tolerance: float) -> bool:
        """Whether it has converged, judged by the true residual."""
        operator, residual = self.operator, self._from_source[0]
        for field in (self.field[EVEN], *self._from_zero):
            field[...] = 0
        for field in self._from_source:
            field[...] = self._source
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
        residual[...], self._products[:] = self._source, 0
        operator.run(self._check, -1.0, 1.0)
        return bool(self._products[1] <= (2 * tolerance) ** 2 * self._products[0])

    def _conjugate_gradient(self, tolerance: float) -> None:
        """x = Q Q⁻² γ5 b."""
        solver, finish = self._fallback
        solver.iterations, self.field[EVEN] = 0, 0
        solver.solve(times_gamma5(self._source), tolerance)
        self.operator.run(finish)
        self.iterations += solver.iterations

    @cached_property
    def _fallback(self) -> tuple[ConjugateGradient, Program]:
        solver = ConjugateGradient(self.operator, self._max_iterations)
        return solver, self.operator.hermitian(self.field[EVEN], solver.solutions[0])
