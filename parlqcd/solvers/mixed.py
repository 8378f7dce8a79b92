"""CG in single precision, corrected in double.

Singles halve the bytes and double the lanes. The residual is recomputed in double precision after each
cycle, so the solution meets the same tolerance as that of a plain solve.
"""

from math import ceil, log, sqrt

import numpy as np

from parlqcd.dirac.operator import DiracOperator
from parlqcd.kernels.compiler.kernel import Kernel
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.precision import add_widened, narrow
from parlqcd.lattice.layout import EVEN, ODD, Layout
from parlqcd.solvers.cg import ConjugateGradient, not_converged

#: The most that one cycle may gain. Beyond it, rounding parts the iterated residual from the true one.
_CYCLE_GAIN = 3e-6


class MixedConjugateGradient:
    """Solves A x = b for one vector, from zero."""

    def __init__(self, operator: DiracOperator, max_iterations: int) -> None:
        self.operator, self.max_iterations, self.iterations = operator, max_iterations, 0
        double = operator.layout
        single = Layout(double.lattice, np.float32, double.clock)
        narrowed = DiracOperator(single, operator.quark)
        self._inner = ConjugateGradient(narrowed, max_iterations)
        #: The solution, which the next solve overwrites.
        self.solutions = [operator.spinors()]
        self._residual, product = operator.spinors(), operator.spinors()
        self._source = single.spinors(1)
        self._norm = operator.products(self._residual, self._residual)
        self._first = operator.hermitian(product, self.solutions[0])
        self._second = operator.hermitian(self._residual, product)
        self._factor = np.ones(1)

        def copy(kernel: Kernel, singles: np.ndarray, doubles: np.ndarray, parity: int) -> Program:
            parts = np.ascontiguousarray(double.site_at[single.natural[parity, :, :: double.lanes]])
            sizes = {"reals": doubles[0].size // double.lanes, "ratio": single.lanes // double.lanes}
            return kernel(double.shape, singles, doubles, parts, single.sites, self._factor, **sizes)

        self._narrow_residual = copy(narrow, self._source, self._residual, EVEN)
        self._add_correction = copy(add_widened, self._inner.solutions[0], self.solutions[0], EVEN)
        self._narrow_operator = Program()
        for parity in (EVEN, ODD):
            for singles, doubles in zip(narrowed.stored(parity), operator.stored(parity), strict=True):
                self._narrow_operator += copy(narrow, singles, doubles, parity)

    def solve(self, source: np.ndarray, tolerance: float, base: float = 0.0) -> np.ndarray:
        """Iterate until |b − Ax| ≤ tolerance·|b|, and return x. `base` is added to A."""
        operator, inner, x = self.operator, self._inner, self.solutions[0]
        inner.operator.quark = operator.quark
        self._copy(self._narrow_operator, 1.0)
        x[...], self._residual[...] = 0, source
        size = left = sqrt(operator.run(self._norm)[0])
        inner.iterations = 0
        while not left <= tolerance * size:
            if inner.iterations >= self.max_iterations or not np.isfinite(left):
                raise not_converged("the conjugate gradient", inner.iterations, left / size, tolerance)
            wanted = 0.9 * tolerance * size / left
            self._copy(self._narrow_residual, 1 / left)
            inner.solve(self._source, wanted ** (1 / ceil(log(wanted) / log(_CYCLE_GAIN))), base)
            self._copy(self._add_correction, left)
            self._residual[...] = source - base * x if base else source
            operator.run(self._first)
            before, left = left, sqrt(operator.run(self._second, -1.0, 1.0)[0])
            if left > max(before / 2, tolerance * size):  # A is too ill-conditioned for singles
                plain = ConjugateGradient(operator, self.max_iterations)
                x[...] = plain.solve(source, tolerance, base)
                self.iterations += plain.iterations
                break
        self.iterations += inner.iterations
        return x

    def _copy(self, program: Program, factor: float) -> None:
        self._factor[0] = factor
        program.run(self.operator.layout.clock)
