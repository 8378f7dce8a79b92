"""Bilinears η†(A + c)⁻¹η of a positive matrix A for many shifts c, without solution vectors.

This is Gauss quadrature on the Lanczos matrix of η. Its error is the square of a solver's residual, so it
needs half the iterations of a solution, and a shift costs a few scalar operations.
"""

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from parlqcd.kernels.krylov import lanczos_quadrature
from parlqcd.solvers.cg import not_converged
from parlqcd.solvers.operator import PositiveOperator


class Lanczos:
    """The recurrence for a batch of vectors η."""

    def __init__(self, operator: PositiveOperator, max_iterations: int) -> None:
        self.operator = operator
        self.iterations = 0
        self._start, other = operator.vectors(), operator.vectors()
        #: A field that holds nothing between solves.
        self.scratch = other
        self._first, self._second = (
            operator.root(other, self._start),
            operator.adjoint(self._start, other),
        )
        self._norm = operator.products(self._start, self._start)
        self._lengths = np.zeros((2 * max_iterations + 1, operator.batch))
        self._last = self._lengths[:1]

    def bilinears(
        self, eta: np.ndarray, shifts: np.ndarray, weights: np.ndarray, lowest: float, tolerance: float
    ) -> np.ndarray:
        """Σ_i weights[i] η†(A + shifts[i])⁻¹η for each member, within `tolerance`.

        The error bound needs A ≥ `lowest`. A member that finds an eigenvalue below that gets NaN.
        """
        operator = self.operator
        self._start[...] = eta
        self._lengths[0] = np.sqrt(operator.run(self._norm))
        values, errors, margins = np.empty((3, operator.batch))
        iterations = lanczos_quadrature(
            self._first.rows,
            self._second.rows,
            *operator.controls(),
            self._lengths,
            shifts,
            weights,
            lowest,
            tolerance,
            values,
            errors,
            margins,
        )
        self.iterations += iterations
        self._last = self._lengths[1 : 2 * iterations + 1]
        if not np.all(errors <= tolerance):
            raise not_converged("the Lanczos quadrature", iterations, errors.max(), tolerance)
        return np.where(margins > 0, values, np.nan)

    def spectrum(self, eta: np.ndarray) -> tuple[float, float]:
        """The ends of the spectrum of A, from within, as the first member of `eta` finds them."""
        self.bilinears(eta, np.zeros(1), np.ones(1), 1.0, 1e-8)
        return self.ritz_range()

    def ritz_range(self) -> tuple[float, float]:
        """The extreme eigenvalues of A that the first member of the last batch has found."""
        lengths = self._last[self._last[:, 0] > 0, 0]
        # This matrix has the eigenvalues ± the singular values of the recurrence's bidiagonal one.
        size = (len(lengths) + 1) // 2 * 2
        values = eigvalsh_tridiagonal(np.zeros(size), lengths[: size - 1], lapack_driver="sterf")
        lowest, highest = values[[size // 2, -1]] ** 2 + self.operator.shift
        return float(lowest), float(highest)
