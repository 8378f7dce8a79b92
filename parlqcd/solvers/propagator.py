"""Solutions of M x = b on the whole lattice, for one source at a time."""

from parlqcd.dirac.even_odd import EvenOdd
from parlqcd.dirac.operator import DiracOperator
from parlqcd.lattice.layout import EVEN
from parlqcd.solvers.schur import SchurSolver


class Propagator:
    """M⁻¹ for the links and the quark that the `operator` has at the time. Every solve starts from zero."""

    def __init__(self, operator: DiracOperator, max_iterations: int) -> None:
        self.operator, layout = operator, operator.layout
        #: The source, [parity, ...], which `solve` replaces with the solution.
        self.field = layout.zeros(2, layout.sites, 1, 4, 3)
        self._even_odd = EvenOdd(operator, self.field)
        self._solver = SchurSolver(operator, max_iterations, self.field[EVEN], self._even_odd.source)

    def solve(self, tolerance: float) -> None:
        """field ← M⁻¹ field, with the relative residual `tolerance` in the even-odd system."""
        self._even_odd.reduce()
        self._solver.solve(tolerance)
        self._even_odd.restore()
