"""ln det(1 + f·W) of one dense matrix W, for many factors f."""

import numpy as np
from scipy import linalg

from parlqcd.kernels.hessenberg import log_determinants

#: Up to this many factors, an LU factorisation for each is cheaper than one Hessenberg reduction.
_FEW = 6


class ShiftedDeterminants:
    """It takes over `matrix`."""

    def __init__(self, matrix: np.ndarray) -> None:
        self._matrix, self._hessenberg = matrix, False

    def __call__(self, factors: np.ndarray) -> np.ndarray:
        """The logarithms, up to multiples of 2πi."""
        if len(factors) > _FEW and not self._hessenberg:
            reduced = linalg.hessenberg(self._matrix, overwrite_a=True, check_finite=False)
            self._matrix, self._hessenberg = np.ascontiguousarray(reduced), True
        if not self._hessenberg:
            return np.array([self._logarithm(factor) if factor else 0j for factor in factors])
        logarithms = np.empty(len(factors), complex)
        log_determinants(self._matrix, np.array(factors, complex), logarithms)
        return logarithms

    def eigenvalues(self) -> np.ndarray:
        """Those of W."""
        return linalg.eigvals(self._matrix, check_finite=False)

    def _logarithm(self, factor: complex) -> complex:
        sign, size = np.linalg.slogdet(np.eye(len(self._matrix)) + factor * self._matrix)
        return complex(size, np.angle(sign))
