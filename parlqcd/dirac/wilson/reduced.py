"""The determinant reduced to one time slice.

Mψ = 0 carries a quark field from one time slice to the next (`dense.slice_maps`). With T the product over
all slices, of order 12V₃, |det M[θ]| ∝ |det(T + e^{iθ})| (Alexandru and Wenger, arXiv:1009.2197; Nagata and
Nakamura, arXiv:1009.2149). So

    det M[θ] / det M[0] = e^{−6V₃·iθ} det(1 + (e^{iθ} − 1) W),        W = (1 + T)⁻¹,

which holds for complex θ too. At a low temperature, the λ of the quark modes drown in the rounding of W. But
the 1/λ are then by far the largest eigenvalues of T, and a few turns round the lattice find them precisely.
"""

from math import prod

import numpy as np
from scipy import linalg

from parlqcd.dirac.modes import QuarkModes
from parlqcd.dirac.wilson.couplings import Couplings
from parlqcd.dirac.wilson.dense import slice_maps
from parlqcd.gauge.su3 import dagger
from parlqcd.solvers.determinants import ShiftedDeterminants

#: A product of slices is used as it is until it has grown by this much; rounding grows with it.
_GROWTH = 2e3
#: A field is cold if all its |λ| are smaller, which a static quark's must be too. Its modes may take so many
#: turns to settle this well.
_COLD, _TURNS, _SETTLED = 1e-4, 4, 1e-12


def reduced(links: np.ndarray, quark: Couplings) -> "ReducedMatrix | QuarkModes":
    """For the links of the whole lattice."""
    is_cold = quark.static_mode(len(links)) < _COLD
    return (is_cold and _cold_modes(links, quark)) or ReducedMatrix(links, quark)


class ReducedMatrix:
    """W, as a `Reduced`."""

    mode_size = 1.0

    def __init__(self, links: np.ndarray, quark: Couplings) -> None:
        self._modes = quark.modes * prod(links.shape[1:4])
        self._determinants = ShiftedDeterminants(_boundary_propagator(links, quark))

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        return self._determinants(np.exp(1j * theta) - 1) - 1j * self._modes * theta

    def modes(self) -> np.ndarray:
        near_zero = np.sort(self._determinants.eigenvalues())[: self._modes]
        return near_zero / (1 - near_zero)


def _cold_modes(links: np.ndarray, quark: Couplings) -> QuarkModes | None:
    """By subspace iteration: T·start = basis·R, where R is the product of the triangles of QR factors."""
    maps, n = slice_maps(links, quark), quark.modes * prod(links.shape[1:4])
    basis = np.eye(2 * n, n, -n, dtype=complex)
    for turn in range(_TURNS):
        start, inverse, sizes = basis, np.eye(n, dtype=complex), np.ones(n)
        for t, carry in enumerate(maps, start=1):
            basis = carry(basis)
            if np.abs(basis).max() > _GROWTH or t == len(maps):
                basis, triangle = linalg.qr(basis, mode="economic", check_finite=False)
                sizes /= np.abs(triangle.diagonal())
                if turn:  # inverse ← inverse·triangle⁻¹
                    inverse = linalg.solve_triangular(triangle, inverse.T, trans="T", check_finite=False).T
        if sizes.max() > _COLD:  # These are about the |λ|, whose square each turn gains.
            break
        overlap = dagger(start) @ basis
        if turn and np.abs(basis - start @ overlap).max() < _SETTLED:
            return QuarkModes(inverse @ dagger(overlap))
    return None


def _boundary_propagator(links: np.ndarray, quark: Couplings) -> np.ndarray:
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
