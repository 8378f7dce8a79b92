"""Solves with A = M̂†M̂ for the molecular dynamics: in double precision, or in single and corrected in double.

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
from parlqcd.solvers.schur import TwoSolves

#: The most that one cycle may gain. Beyond it, rounding parts the iterated residual from the true one.
_CYCLE_GAIN = 3e-6


class _Plain:
    """CG and BiCGStab in the operator's own precision. Each takes its memory only when it is first used."""

    def __init__(self, operator: DiracOperator, max_iterations: int) -> None:
        self.operator, self._max_iterations, self.iterations = operator, max_iterations, 0
        self.solution = operator.spinors()
        self._solvers: dict[bool, ConjugateGradient | TwoSolves] = {}

    def solve(self, source: np.ndarray, tolerance: float, bicgstab: bool) -> None:
        if bicgstab not in self._solvers:
            kind = TwoSolves if bicgstab else ConjugateGradient
            self._solvers[bicgstab] = kind(self.operator, self._max_iterations)
        solver = self._solvers[bicgstab]
        solver.iterations = 0
        self.solution[...] = solver.solve(source, tolerance)
        self.iterations += solver.iterations


def normal_solver(operator: DiracOperator, max_iterations: int, mixed: bool) -> "_Plain | MixedSolver":
    """Its `solve(source, tolerance, bicgstab)` starts from zero, and fills its `solution`."""
    return (MixedSolver if mixed else _Plain)(operator, max_iterations)


class MixedSolver:
    """Solves A x = b for one vector, from zero."""

    def __init__(self, operator: DiracOperator, max_iterations: int) -> None:
        self.operator, self.max_iterations, self.iterations = operator, max_iterations, 0
        double = operator.layout
        single = Layout(double.lattice, np.float32, double.clock)
        narrowed = DiracOperator(single, operator.quark)
        self._inner = _Plain(narrowed, max_iterations)
        #: The next solve overwrites it.
        self.solution = operator.spinors()
        self._residual, product = operator.spinors(), operator.spinors()
        self._source = single.spinors(1)
        self._norm = operator.products(self._residual, self._residual)
        self._first = operator.hermitian(product, self.solution)
        self._second = operator.hermitian(self._residual, product)
        self._factor = np.ones(1)

        def copy(kernel: Kernel, singles: np.ndarray, doubles: np.ndarray, parity: int) -> Program:
            parts = np.ascontiguousarray(double.site_at[single.natural[parity, :, :: double.lanes]])
            sizes = {"reals": doubles[0].size // double.lanes, "ratio": single.lanes // double.lanes}
            return kernel(double.shape, singles, doubles, parts, single.sites, self._factor, **sizes)

        self._narrow_residual = copy(narrow, self._source, self._residual, EVEN)
        self._add_correction = copy(add_widened, self._inner.solution, self.solution, EVEN)
        self._narrow_operator = Program()
        for parity in (EVEN, ODD):
            for singles, doubles in zip(narrowed.stored(parity), operator.stored(parity), strict=True):
                self._narrow_operator += copy(narrow, singles, doubles, parity)

    def solve(self, source: np.ndarray, tolerance: float, bicgstab: bool = False) -> np.ndarray:
        """Iterate until |b − Ax| ≤ tolerance·|b|, and return x."""
        operator, inner, x = self.operator, self._inner, self.solution
        inner.operator.quark, inner.operator.mass_shift = operator.quark, operator.mass_shift
        self._copy(self._narrow_operator, 1.0)
        x[...], self._residual[...] = 0, source
        size = left = sqrt(operator.run(self._norm)[0])
        inner.iterations = 0
        while not left <= tolerance * size:
            if inner.iterations >= self.max_iterations or not np.isfinite(left):
                raise not_converged("the conjugate gradient", inner.iterations, left / size, tolerance)
            wanted = 0.9 * tolerance * size / left
            self._copy(self._narrow_residual, 1 / left)
            inner.solve(self._source, wanted ** (1 / ceil(log(wanted) / log(_CYCLE_GAIN))), bicgstab)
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
