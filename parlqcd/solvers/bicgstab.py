"""BiCGStab for a matrix M that is not Hermitian, but whose spectrum is symmetric under conjugation."""

from collections.abc import Callable

import numpy as np

from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.krylov import real_bicgstab
from parlqcd.kernels.linear import blend, real_products
from parlqcd.lattice.halo import global_sum
from parlqcd.solvers.operator import PositiveOperator

#: Makes the program for out = a·Mψ + c·out from out and ψ.
Matrix = Callable[[np.ndarray, np.ndarray], Program]


class BiCGStab:
    """Solves M x = b for two given vectors of the `operator`, whose a and c the `matrix` reads.

    A batch counts as one long vector. Its members have the same spectrum, so they lose little by that.
    """

    def __init__(self, operator: PositiveOperator, matrix: Matrix, x: np.ndarray, b: np.ndarray) -> None:
        self.operator, self.iterations = operator, 0
        layout, spins, sites = operator.layout, operator.spins, operator.layout.sites * operator.batch
        r, p, v, t = (operator.vectors() for _ in range(4))
        self._b, self._from_source, self._from_zero = b, (r, p), (x, v, t)
        self._steps, self._products = np.zeros((4, 3)), np.zeros(2)

        def update(row: int, out: np.ndarray, first: np.ndarray, second: np.ndarray) -> Program:
            return blend(layout.shape, out, first, second, self._steps[row], sites, spins=spins)

        def products(*pairs: tuple[np.ndarray, np.ndarray]) -> Program:
            parts = (
                real_products(layout.shape, self._products[i:], *pair, sites, 1, spins=spins)
                for i, pair in enumerate(pairs)
            )
            return sum(parts, Program()) + global_sum(layout, self._products)

        self._start = products((b, b), (b, b))
        self._iteration = (
            matrix(v, p) + products((b, v)),
            update(0, r, v, v) + matrix(t, r) + products((t, r), (t, t)),
            update(1, x, p, r) + update(2, r, t, t) + products((b, r), (r, r)),
            update(3, p, r, v),
        )
        self._check = matrix(r, x) + products((b, b), (r, r))

    def solve(self, tolerance: float, limit: int) -> bool:
        """From x = 0. Returns whether the true relative residual has reached `tolerance` within `limit`."""
        operator, residual = self.operator, self._from_source[0]
        for field in self._from_zero:
            field[...] = 0
        for field in self._from_source:
            field[...] = self._b
        self._products[:] = 0
        operator.run(self._start)
        along, across, advance, turn = (program.rows for program in self._iteration)
        seconds = operator.layout.clock.seconds
        self.iterations += real_bicgstab(
            along, across, advance, turn, seconds, self._steps, self._products, tolerance, limit
        )
        residual[...], self._products[:] = self._b, 0
        operator.run(self._check, -1.0, 1.0)
        return bool(self._products[1] <= (2 * tolerance) ** 2 * self._products[0])
