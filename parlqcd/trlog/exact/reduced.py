"""x(θ) without noise, from the determinant reduced to one time slice.

Split a quark field on slice t into the eigenspaces of γ_t, p for +1 and m for −1. Then Mψ = 0 reads

    D p_t + C m_t = 2κ U†_{t−1} p_{t−1},        C′ p_t + D m_t = 2κ U_t m_{t+1},

where D, C and C′ act within the slice. This carries (U†p, m) from one slice to the next. With T the
product over all slices, of order 12V₃, |det M[θ]| ∝ |det(T + e^{iθ})| (Alexandru and Wenger,
arXiv:1009.2197; Nagata and Nakamura, arXiv:1009.2149). So

    x(θ) = 2 ln det(1 + (e^{iθ} − 1) W) − 12V₃·iθ,        W = (1 + T)⁻¹,

which holds for complex θ too.

Rank 0 holds the whole lattice and does all the work, which grows as V₃³.
"""

from collections.abc import Sequence
from math import prod

import numpy as np
from scipy import linalg, sparse

from parlqcd.errors import NumericalError
from parlqcd.gauge.su3 import dagger
from parlqcd.kernels.hessenberg import log_determinant
from parlqcd.kernels.wilson import PAULI
from parlqcd.lattice.geometry import TIME, Lattice

#: The rounding error of one harmonic of x.
EXACT_ERROR = 1e-13
#: A product of slices is used as it is until it has grown by this much; rounding grows with it.
_GROWTH = 2e3
#: Up to this many angles, an LU factorisation for each is cheaper than one Hessenberg reduction.
_FEW_ANGLES = 6
_MATRICES_HELD = 8


def exact_bytes(size: Sequence[int]) -> int:
    """The memory that rank 0 needs."""
    return _MATRICES_HELD * 16 * (12 * prod(size[:TIME])) ** 2 + 2 * 576 * prod(size)


def exact_difference(lattice: Lattice, links: np.ndarray, kappa: float, theta: np.ndarray) -> np.ndarray:
    """x(θ) at real angles on all ranks, for links in natural order."""
    return ReducedDeterminant(lattice, links, kappa).difference(theta).real


class ReducedDeterminant:
    """W for links in natural order. All methods are collective."""

    def __init__(self, lattice: Lattice, links: np.ndarray, kappa: float) -> None:
        self._comm, self._hessenberg = lattice.comm, False
        self._comm.on_root(self._reduce, lattice.assemble(links), kappa)

    def difference(self, theta: np.ndarray) -> np.ndarray:
        """x(θ), up to multiples of 4πi."""
        return self._comm.on_root(self._difference, theta)

    def _reduce(self, links: np.ndarray, kappa: float) -> None:
        try:
            self._w = _boundary_propagator(links, kappa)
        except linalg.LinAlgError as error:
            raise NumericalError(f"the exact determinant is singular at κ = {kappa}") from error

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


def _boundary_propagator(links: np.ndarray, kappa: float) -> np.ndarray:
    """W = (1 + T)⁻¹.

    The singular values of T spread exponentially with N_t, and a plain product would lose the small ones.
    So T is kept as basis·diag(scales)·rest, with a unitary basis and a well-conditioned rest.
    """
    n = 12 * prod(links.shape[1:4])
    basis, scales, rest = np.eye(n, dtype=complex), np.ones(n), None
    for t, layer in enumerate(links, start=1):
        basis = _next_slice(layer, kappa, basis)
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


def _next_slice(layer: np.ndarray, kappa: float, columns: np.ndarray) -> np.ndarray:
    """Carry columns, with rows [p or m, site, colour, spin], through the slice with links `layer`."""
    sites = np.arange(prod(layer.shape[:3])).reshape(layer.shape[:3])
    links = layer.reshape(-1, 4, 3, 3)
    ahead, behind = (
        np.stack([np.roll(sites, s, 2 - i).ravel() for i in range(TIME)], axis=1) for s in (-1, 1)
    )
    forward, backward = links[:, :TIME], dagger(links[behind, np.arange(TIME)])

    def steps(blocks: np.ndarray) -> sparse.bsr_array:
        """The matrix with blocks [site, step] for the three steps forward and the three backward."""
        n, columns = blocks.shape[-1], np.hstack([ahead, behind]).ravel()
        parts = blocks.reshape(-1, n, n), columns, 6 * np.arange(sites.size + 1)
        return sparse.bsr_array(parts, shape=(n * sites.size,) * 2)

    d = np.eye(3 * sites.size) - kappa * steps(np.hstack([forward, backward])).toarray()
    # In this basis γ_i = [[0, σ_i], [σ_i, 0]], so C′ = C.
    spun = np.einsum("xiab,ist->xiasbt", kappa * np.hstack([forward, -backward]), np.vstack([PAULI, PAULI]))
    c = steps(spun.reshape(-1, 6, 6, 6)).tocsr()
    c.eliminate_zeros()

    incoming, m = np.split(columns, 2)
    by_colour = 3 * sites.size, -1
    p = linalg.inv(d, check_finite=False) @ (2 * kappa * incoming - c @ m).reshape(by_colour)
    m = ((c @ p.reshape(m.shape)).reshape(by_colour) + d @ m.reshape(by_colour)) / (2 * kappa)
    back = dagger(links[:, TIME])
    return np.concatenate([back @ part.reshape(sites.size, 3, -1) for part in (p, m)]).reshape(columns.shape)
