"""Rational approximations to x^{−p} for 0 < p < 1, with nearly the least relative error for their degree.

x^{−p} is ∫ dμ(t)/(x + t), with dμ = (sin πp/π) t^{−p} dt. A Gauss quadrature for this integral that is
exact at n points x, with its derivative, is a sum of n positive poles. Zolotarev's points, which are evenly
spaced in an elliptic function's argument, spread the error over the whole range.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import log, pi, sin

import numpy as np
from scipy import linalg
from scipy.special import ellipj, ellipkm1

from parlqcd.errors import NumericalError

#: A smaller error would drown in rounding.
_ROUNDING, _HIGHEST_DEGREE = 2e-13, 100
#: The integral is a sum over ln t with this step, which goes on until e^{−_TAIL} of it is left.
_STEP, _TAIL = 0.5, 36


@dataclass(frozen=True)
class Rational:
    """R(x) = Σ_k residues[k] / (x + shifts[k])."""

    residues: np.ndarray
    shifts: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """R(x)."""
        return (self.residues / (x[..., None] + self.shifts)).sum(axis=-1)


@lru_cache(maxsize=32)
def inverse_power(power: float, lowest: float, highest: float, error: float) -> Rational:
    """An R with |x^power R(x) − 1| ≤ `error` between `lowest` and `highest`."""
    x = np.geomspace(lowest, highest, 2000)
    for degree in range(1, _HIGHEST_DEGREE):
        found = _quadrature(power, lowest, highest, degree)
        ratios = x**power * found(x)
        if np.ptp(ratios) <= 2 * max(
            error, _ROUNDING
        ):  # It is never too large, so scaling it halves its error.
            return Rational(found.residues * 2 / (ratios.min() + ratios.max()), found.shifts)
    raise NumericalError(f"no rational approximation reaches down to {lowest:g}: use a larger rhmc.lowest")


def _quadrature(power: float, lowest: float, highest: float, degree: int) -> Rational:
    t = np.exp(np.arange(log(lowest) - _TAIL / (1 - power), log(highest) + _TAIL / power, _STEP))
    root_weights = np.sqrt(_STEP * sin(pi * power) / pi * t ** (1 - power))
    ratio = lowest / highest
    upper = (
        highest * ellipj((np.arange((degree + 1) // 2) + 0.5) / degree * ellipkm1(ratio), 1 - ratio)[2] ** 2
    )
    # The lower points mirror the upper ones, and computing them directly would lose digits.
    points = np.concatenate([upper, lowest * highest / upper[: degree // 2]])
    # These rational functions span the same space as the 1/(t + x), and are far from parallel.
    factors = (t - points[:-1, None]) / (t + points[:-1, None])
    functions = root_weights * np.cumprod([np.ones_like(t), *factors], axis=0) / (t + points[:, None])
    triangle = linalg.qr(functions.T, mode="r")[0][:degree]
    basis = linalg.solve_triangular(triangle, functions, trans="T")
    # The nodes are the eigenvalues of t in this basis.
    vectors, roots, _ = linalg.svd(basis * np.sqrt(t), full_matrices=False, lapack_driver="gesvd")
    return Rational((vectors.T @ basis @ root_weights) ** 2, roots**2)
