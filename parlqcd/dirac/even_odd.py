"""M x = b on the whole lattice is a system on the even sites alone:

    M̂ x_e = b̂ = b_e + κH A⁻¹b_o.

The odd sites then follow as x_o = A⁻¹(b_o + κH x_e).
"""

import numpy as np

from parlqcd.dirac.operator import DiracOperator
from parlqcd.kernels.compiler.program import Program
from parlqcd.lattice.layout import EVEN, ODD


class EvenOdd:
    """The steps before and after a solve on the even sites, for a `field` [parity, ...] that holds b."""

    def __init__(self, operator: DiracOperator, field: np.ndarray) -> None:
        even, odd = field
        #: b̂.
        self.source = operator.spinors()
        self._operator, self._odd = operator, odd
        self._reduce = operator.divide(operator.odd, ODD)
        self._reduce += operator.hop(
            self.source, operator.odd, EVEN, diagonal=even, gamma5=False, blocks_on=None
        )
        self._restore = operator.hop(odd, even, ODD, diagonal=odd, gamma5=False)

    def reduce(self) -> None:
        """Fill `source`."""
        self.source[...], self._operator.odd[...] = 0, self._odd
        self._run(self._reduce)

    def restore(self) -> None:
        """Once the field's even sites hold x_e, put x_o on its odd ones."""
        self._run(self._restore)

    def _run(self, program: Program) -> None:
        self._operator.coefficients[:] = 1, self._operator.quark.kappa, 0
        program.run(self._operator.layout.clock)
