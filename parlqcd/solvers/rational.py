"""Zolotarev's rational approximation to 1/√x, which has the least relative error for its degree."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import count

import numpy as np
from scipy.special import ellipj, ellipk

#: A smaller error would drown in the rounding of the product.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Rational:
    """R(x) = scale · Π_k (x + zeros[k]) / (x + shifts[k])."""

    scale: float
    zeros: np.ndarray
    shifts: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """R(x)."""
        return self.scale * np.prod((x[..., None] + self.zeros) / (x[..., None] + self.shifts), axis=-1)

    @property
    def residues(self) -> np.ndarray:
        """R(x) = scale + Σ_k residues[k] / (x + shifts[k])."""
        gaps = self.shifts - self.shifts[:, None] + np.eye(len(self.shifts))
        return self.scale * np.prod((self.zeros - self.shifts[:, None]) / gaps, axis=1)


@lru_cache(maxsize=16)
def inverse_root(lowest: float, highest: float, error: float) -> Rational:
    """The R of the lowest degree with |√x R(x) − 1| ≤ `error` between `lowest` and `highest`."""
    m = 1 - lowest / highest
    for degree in count(1):
        # The second half of the roots mirrors the first, and computing it directly would lose digits.
        sn, cn, _, _ = ellipj(np.arange(1, degree + 1) * ellipk(m) / (2 * degree + 1), m)
        upper = (cn / sn) ** 2
        roots = highest * np.concatenate([upper, (1 - m) / upper[::-1]])
        # The error takes its two extreme values at the ends of the range.
        ends = highest * np.array([1 - m, 1])
        high, low = np.sqrt(ends) * Rational(1.0, roots[::2], roots[1::2])(ends)
        if abs(high - low) / (high + low) <= max(error, _ROUNDING):
            break
    return Rational(2 / (high + low), roots[::2].copy(), roots[1::2].copy())
