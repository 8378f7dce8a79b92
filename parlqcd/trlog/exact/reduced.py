"""x(θ) without noise, from the determinant reduced to one time slice.

Mψ = 0 carries a quark field from one time slice to the next (`dirac.dense.slice_maps`). With T the product
over all slices, of order 12V₃, |det M[θ]| ∝ |det(T + e^{iθ})| (Alexandru and Wenger, arXiv:1009.2197;
Nagata and Nakamura, arXiv:1009.2149). So

    x(θ) = 2 ln det(1 + (e^{iθ} − 1) W) − 12V₃·iθ,        W = (1 + T)⁻¹,

which holds for complex θ too.

Rank 0 holds the whole lattice and does all the work, which grows as V₃³.
"""

from collections.abc import Sequence
from math import prod

import numpy as np
from scipy import linalg

from parlqcd.dirac.dense import slice_maps
from parlqcd.dirac.quark import Quark
from parlqcd.errors import NumericalError
from parlqcd.gauge.su3 import dagger
from parlqcd.kernels.hessenberg import log_determinant
from parlqcd.lattice.geometry import TIME, Lattice

#: The rounding error of one harmonic of x.
EXACT_ERROR = 1e-13
#: An exact result states its rounding error only if that exceeds this share of it.
NEGLIGIBLE = 1e-6
#: A product of slices is used as it is until it has grown by this much; rounding grows with it.
_GROWTH = 2e3
#: Up to this many angles, an LU factorisation for each is cheaper than one Hessenberg reduction.
_FEW_ANGLES = 6
_MATRICES_HELD = 8


def exact_bytes(size: Sequence[int]) -> int:
    """The memory that rank 0 needs."""
    return _MATRICES_HELD * 16 * (12 * prod(size[:TIME])) ** 2 + 2 * 576 * prod(size)


def exact_difference(lattice: Lattice, links: np.ndarray, quark: Quark, theta: np.ndarray) -> np.ndarray:
    """x(θ) at real angles on all ranks, for links in natural order."""
    return ReducedDeterminant(lattice, links, quark).difference(theta).real


class ReducedDeterminant:
    """W for links in natural order. All methods are collective."""

    def __init__(self, lattice: Lattice, links: np.ndarray, quark: Quark) -> None:
        self._comm, self._hessenberg = lattice.comm, False
        self._comm.on_root(self._reduce, lattice.assemble(links), quark)

    def difference(self, theta: np.ndarray) -> np.ndarray:
        """x(θ), up to multiples of 4πi."""
        return self._comm.on_root(self._difference, theta)

    def _reduce(self, links: np.ndarray, quark: Quark) -> None:
        try:
            self._w = _boundary_propagator(links, quark)
        except linalg.LinAlgError as error:
            raise NumericalError(f"the exact determinant is singular at {quark}") from error

    def _difference(self, theta: np.ndarray) -> np.ndarray:
        if len(theta) > _FEW_ANGLES and not self._hessenberg:
            self._w = np.ascontiguousarray(linalg.hessenberg(self._w, overwrite_a=True, check_finite=False))
            self._hessenberg = True
        logs = [self._log_determinant(factor) if factor else 0j for factor in np.exp(1j * theta) - 1]
        return 2 * np.array(logs) - 1j * len(self._w) * theta

    def _log_determinant(self, factor: complex) -> complex:
        if self._hessenberg:
            return log_determinant(self._w, factor)
        sign, size = np.linalg.slogdet(np.eye(len(self._w)) + factor * self._w)
        return complex(size, np.angle(sign))


def _boundary_propagator(links: np.ndarray, quark: Quark) -> np.ndarray:
    """W = (1 + T)⁻¹.

    The singular values of T spread exponentially with N_t, and a plain product would lose the small ones.
    So T is kept as basis·diag(scales)·rest, with a unitary basis and a well-conditioned rest.
    """
    n = 12 * prod(links.shape[1:4])
    basis, scales, rest = np.eye(n, dtype=complex), np.ones(n), None
    for t, carry in enumerate(slice_maps(links, quark), start=1):
        basis = carry(basis)
        grown = np.abs(basis).max() > _GROWTH
        if t == len(links) and rest is None and not grown:
            basis[np.diag_indices(n)] += 1
            return linalg.inv(basis, overwrite_a=True, check_finite=False)
        if grown or t == len(links):
            basis, triangle, order = linalg.qr(basis * scales, pivoting=True, check_finite=False)
            scales = np.abs(np.diag(triangle))
            triangle = (triangle / scales[:, None])[:, np.argsort(order)]
            rest = triangle if rest is None else triangle @ rest
            scales = np.clip(scales, 1e-100, 1e100)  # beyond this they are zero or infinite to W
    left = dagger(basis) / np.maximum(scales, 1)[:, None]
    return linalg.solve(left + np.minimum(scales, 1)[:, None] * rest, left, check_finite=False)
