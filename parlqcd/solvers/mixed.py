"""Solves of A x = b in single precision, corrected in double.

Singles halve the bytes and double the lanes. The residual is recomputed in double precision after each
cycle, so the solution meets the same tolerance as that of a plain solve.
"""

from collections.abc import Callable
from math import ceil, log, sqrt
from typing import Any, Protocol

import numpy as np

from parlqcd.kernels.compiler.program import Program
from parlqcd.lattice.layout import EVEN
from parlqcd.solvers.cg import ConjugateGradient, not_converged
from parlqcd.solvers.operator import PositiveOperator

#: The most that one cycle may gain. Beyond it, rounding parts the iterated residual from the true one.
_CYCLE_GAIN = 3e-6


class Solver(Protocol):
    """Solves A x = b from zero."""

    #: The iterations so far.
    iterations: int
    #: The first is x, which the next solve overwrites.
    solutions: list[np.ndarray]

    def solve(self, source: np.ndarray, tolerance: float) -> np.ndarray:
        """Iterate until |b − Ax| ≤ tolerance·|b|, and return x."""


#: Makes a solver from an operator and the most iterations.
Method = Callable[[Any, int], Solver]


class MixedSolver:
    """A `Solver` for one vector, whose cycles in single precision are made by `method`."""

    def __init__(
        self, operator: PositiveOperator, max_iterations: int, method: Method = ConjugateGradient
    ) -> None:
        self.operator, self.max_iterations, self.iterations = operator, max_iterations, 0
        precisions, narrowed, self._follow = operator.narrowed()
        self._inner, self._source = method(narrowed, max_iterations), narrowed.vectors()
        self.solutions = [x := operator.vectors()]
        self._residual, product = operator.vectors(), operator.vectors()
        self._norm = operator.products(self._residual, self._residual)
        self._first, self._second = operator.root(product, x), operator.adjoint(self._residual, product, x)
        self._factor = np.ones(1)
        self._narrow_residual = precisions.narrow(self._source, self._residual, EVEN, self._factor)
        self._add_correction = precisions.add_widened(self._inner.solutions[0], x, EVEN, self._factor)

    def solve(self, source: np.ndarray, tolerance: float) -> np.ndarray:
        operator, inner, x = self.operator, self._inner, self.solutions[0]
        self._follow.run(operator.layout.clock)
        x[...], self._residual[...] = 0, source
        size = left = sqrt(operator.run(self._norm)[0])
        inner.iterations = 0
        while not left <= tolerance * size:
            if inner.iterations >= self.max_iterations or not np.isfinite(left):
                raise not_converged("the conjugate gradient", inner.iterations, left / size, tolerance)
            wanted = 0.9 * tolerance * size / left
            self._copy(self._narrow_residual, 1 / left)
            inner.solve(self._source, wanted ** (1 / ceil(log(wanted) / log(_CYCLE_GAIN))))
            self._copy(self._add_correction, left)
            self._residual[...] = source
            operator.run(self._first)
            before, left = left, sqrt(operator.run(self._second, -1.0, 1.0)[0])
            if left > max(before / 2, tolerance * size):  # A is too ill-conditioned for singles
                plain = ConjugateGradient(operator, self.max_iterations)
                x[...] = plain.solve(source, tolerance)
                self.iterations += plain.iterations
                break
        self.iterations += inner.iterations
        return x

    def _copy(self, program: Program, factor: float) -> None:
        self._factor[0] = factor
        program.run(self.operator.layout.clock)
