"""The determinant reduced to the even sites of two time slices, which have 3V₃ entries.

A couples each such pair of slices to the next pair alone. Eliminating all pairs but one leaves

    F(z) = C + zE + E†/z.

F is positive on the unit circle, so it has the factors (1 + L†/z) X (1 + zL), where X solves
X + E†X⁻¹E = C, and L = X⁻¹E. The eigenvalues of L are the λ of the quark modes. Cyclic reduction finds X:
each of its rounds eliminates every other block of an endless chain of F, and so squares the error.
"""

from itertools import pairwise

import numpy as np
from scipy import linalg, sparse
from scipy.linalg.blas import zherk

from parlqcd.dirac.modes import QuarkModes
from parlqcd.dirac.staggered.couplings import Couplings, signs
from parlqcd.gauge.su3 import dagger
from parlqcd.lattice.geometry import TIME

#: The rounds end when they would change X by less than this share. The last is reached if a |λ| is 1.
_CONVERGED, _MOST_ROUNDS = 1e-13, 50


def log_determinant(links: np.ndarray, quark: Couplings) -> float:
    """ln det M."""
    centre, edge, eliminated = _one_block(links, quark)
    return eliminated + _log_determinant(_cholesky(centre + edge + dagger(edge)))


def quark_modes(links: np.ndarray, quark: Couplings) -> QuarkModes:
    """For the links of the whole lattice."""
    centre, edge, _ = _one_block(links, quark)
    return QuarkModes(linalg.cho_solve((_cholesky(_factor(centre, edge)), True), edge, check_finite=False))


def _one_block(links: np.ndarray, quark: Couplings) -> tuple[np.ndarray, np.ndarray, float]:
    """The lower triangle of C, E, and the logarithm of the determinant of what was eliminated."""
    inner, onward = _blocks(links, quark)
    centre, edge, eliminated = inner[0].toarray(order="F"), onward[0].toarray(order="F"), 0.0
    last = inner[1].toarray(order="F") if len(inner) > 1 else centre
    # `edge` leads from the first pair to the one that is eliminated next, and `last` is that one's own block.
    for pair in range(1, len(inner)):
        factor = _cholesky(last)
        back, ahead = _divide(factor, dagger(edge)), _divide(factor, onward[pair].toarray(order="F"))
        centre, eliminated = _less_square(centre, back), eliminated + _log_determinant(factor)
        last = _less_square(inner[pair + 1].toarray(order="F") if pair + 1 < len(inner) else centre, ahead)
        edge = -dagger(back) @ ahead
    return last, edge, eliminated


def _factor(centre: np.ndarray, edge: np.ndarray) -> np.ndarray:
    """The lower triangle of X."""
    x = centre.copy(order="F")
    for _ in range(_MOST_ROUNDS):
        factor = _cholesky(centre)
        ahead = _divide(factor, edge)
        square = zherk(1.0, ahead, trans=2, lower=True)
        x -= square
        # The next round would add about the square of this one's share.
        if square.trace().real < _CONVERGED**0.5 * x.diagonal().real.min():
            break
        back = _divide(factor, dagger(edge))
        centre, edge = _less_square(centre - square, back), -dagger(back) @ ahead
    return x


def _blocks(links: np.ndarray, quark: Couplings) -> tuple[list[sparse.csr_array], list[sparse.csr_array]]:
    """The blocks of A within each pair of slices, and from it to the next pair."""
    shape = links.shape[:4]
    # One more pair of slices at each end keeps the way round the lattice apart from the way back.
    links = links * np.moveaxis(signs(np.indices(shape)[::-1]), 0, -1)[..., None, None] / 2
    links[-1, ..., TIME, :, :] *= -1
    links = links.take(range(-2, shape[0] + 2), axis=0, mode="wrap")
    sites = np.arange(links[..., 0, 0, 0].size).reshape(links.shape[:4])
    ahead = np.stack([np.roll(sites, -1, 3 - mu) for mu in range(4)], axis=-1)
    forward = sparse.bsr_array(
        (links.reshape(-1, 3, 3), ahead.ravel(), 4 * np.arange(sites.size + 1))
    ).tocsr()
    even = np.repeat(np.indices(sites.shape).sum(axis=0).ravel() % 2 == 0, 3)
    hops = (forward - forward.conj().T)[even][:, ~even]
    n = 3 * sites[0].size
    rows = [hops[n * pair : n * (pair + 1)] for pair in range(1, shape[0] // 2 + 2)]
    mass = quark.mass**2 * sparse.eye_array(n)
    return [mass + row @ row.conj().T for row in rows[:-1]], [a @ b.conj().T for a, b in pairwise(rows)]


def _cholesky(matrix: np.ndarray) -> np.ndarray:
    return linalg.cholesky(matrix, lower=True, check_finite=False)


def _divide(factor: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return linalg.solve_triangular(factor, matrix, lower=True, check_finite=False)


def _less_square(hermitian: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """The lower triangle of hermitian − matrix†·matrix."""
    return zherk(-1.0, matrix, 1.0, hermitian, trans=2, lower=True)


def _log_determinant(factor: np.ndarray) -> float:
    return 2 * float(np.log(factor.diagonal().real).sum())
