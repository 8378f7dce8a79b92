"""Conjugate gradients for a positive matrix A, with any number of shifts."""

from collections.abc import Sequence

import numpy as np

from parlqcd.errors import NumericalError
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.krylov import conjugate_gradient
from parlqcd.kernels.linear import advance
from parlqcd.solvers.operator import PositiveOperator


def not_converged(method: str, iterations: int, left: float, tolerance: float) -> NumericalError:
    """The error for a solve that stopped short."""
    return NumericalError(
        f"{method} did not converge: after {iterations} iterations it is at {left:.2g}, not {tolerance:.2g}. "
        "The quark mass may be at or below its critical value; otherwise raise solver.max_iterations"
    )


class ConjugateGradient:
    """Solves A x = b, and (A + s) x = b for each s ≥ 0 in `shifts` at no further cost in hops.

    Every solve starts from zero, so its result is a function of the links and the source alone.
    """

    def __init__(self, operator: PositiveOperator, max_iterations: int, shifts: Sequence[float] = ()) -> None:
        self.operator, self.max_iterations = operator, max_iterations
        self._shifts = np.array([0.0, *shifts])
        #: The unshifted solution, then one for each shift. The next solve overwrites them.
        self.solutions = [operator.vectors() for _ in self._shifts]
        self.iterations = 0
        self._directions = [operator.vectors() for _ in self._shifts]
        self._residual, product = operator.vectors(), operator.vectors()
        self._steps = np.zeros((len(self._shifts), operator.batch, 3))
        self._first = operator.root(product, self._directions[0])
        self._second = operator.adjoint(self._residual, product, self._directions[0])
        self._source_norm = operator.products(self._residual, self._residual)
        layout = operator.layout
        self._advances = Program()
        for x, p, steps in zip(self.solutions, self._directions, self._steps, strict=True):
            sizes = layout.sites, operator.batch
            self._advances += advance(layout.shape, x, p, self._residual, steps, *sizes, spins=operator.spins)

    def solve(self, source: np.ndarray, tolerance: float) -> np.ndarray:
        """Iterate until every |r| ≤ tolerance·|b|, and return the unshifted solution."""
        operator = self.operator
        self._residual[...] = source
        for x, p in zip(self.solutions, self._directions, strict=True):
            x[...], p[...] = 0, source
        size = operator.run(self._source_norm)
        residuals, goal = np.tile(size, (len(self._shifts), 1)), tolerance**2 * size
        iterations = conjugate_gradient(
            self._first.rows,
            self._second.rows,
            *operator.controls(),
            self._advances.rows,
            self._steps,
            self._shifts,
            residuals,
            goal,
            self.max_iterations,
        )
        self.iterations += iterations
        if not np.all(residuals <= goal):
            left = np.sqrt(np.max(residuals[:, size != 0] / size[size != 0]))
            raise not_converged("the conjugate gradient", iterations, left, tolerance)
        return self.solutions[0]
