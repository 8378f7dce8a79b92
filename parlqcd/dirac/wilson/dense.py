"""M[0] in dense matrices, for the links of the whole lattice in natural order."""

from collections.abc import Callable
from functools import partial
from math import prod

import numpy as np
from scipy import linalg, sparse

from parlqcd.dirac.wilson.clover import require_regular
from parlqcd.dirac.wilson.couplings import Couplings
from parlqcd.gauge.su3 import dagger
from parlqcd.kernels.quarks.clover import GAMMAS, PAULI, PLANES
from parlqcd.lattice.geometry import TIME

#: In the basis of `_next_slice`.
_SLICE_GAMMAS = np.array([*(np.kron(PAULI[0], sigma) for sigma in PAULI), np.kron(PAULI[2], np.eye(2))])


def log_determinant(links: np.ndarray, quark: Couplings) -> float:
    """ln|det M|, from the LU factors of M̂. The work grows as V³."""
    matrix, rest = _even_odd_matrix(links, quark)
    factors, _, singular = linalg.lapack.zgetrf(matrix.T, overwrite_a=True)  # transposed, it needs no copy
    if singular:
        raise linalg.LinAlgError
    return float(np.log(np.abs(factors.diagonal())).sum()) + rest


def _even_odd_matrix(links: np.ndarray, quark: Couplings) -> tuple[np.ndarray, float]:
    """M̂, which has the order 6V, and ln|det M / det M̂|."""
    h, even = _hopping_matrix(links), np.indices(links.shape[:4]).sum(axis=0).ravel() % 2 == 0
    rows, diagonal, rest = np.repeat(even, 12), sparse.identity(6 * even.size), 0.0
    to_odd = h[~rows][:, rows]
    if quark.csw:
        blocks = np.eye(12) + _clover(links, quark, GAMMAS).reshape(-1, 12, 12)
        require_regular(values := np.linalg.eigvalsh(blocks[~even]), quark)
        diagonal, rest = _block_diagonal(blocks[even]), float(np.log(np.abs(values)).sum())
        to_odd = _block_diagonal(np.linalg.inv(blocks[~even])) @ to_odd
    return (diagonal - quark.kappa**2 * h[rows][:, ~rows] @ to_odd).toarray(), rest


def _block_diagonal(blocks: np.ndarray) -> sparse.csr_array:
    return sparse.bsr_array((blocks, np.arange(len(blocks)), np.arange(len(blocks) + 1))).tocsr()


def _clover(links: np.ndarray, quark: Couplings, gammas: np.ndarray) -> np.ndarray:
    """A − 1 as [t, z, y, x, spin, colour, spin, colour], in the basis of `gammas`."""
    leaves = []
    for mu, nu in PLANES:
        u, v = links[..., mu, :, :], links[..., nu, :, :]
        total = u @ np.roll(v, -1, 3 - mu) @ dagger(v @ np.roll(u, -1, 3 - nu))
        for link, direction in ((u, mu), (v, nu)):
            total = total + np.roll(dagger(link) @ total @ link, 1, 3 - direction)
        leaves.append(total - dagger(total))
    sigmas = np.array([gammas[mu] @ gammas[nu] for mu, nu in PLANES])
    return np.einsum("pst,p...ab->...satb", -quark.clover / 8 * sigmas, np.array(leaves), optimize=True)


def _hopping_matrix(links: np.ndarray) -> sparse.csr_array:
    """H, with rows and columns [site, spin, colour]."""
    sites, links = np.arange(prod(links.shape[:4])).reshape(links.shape[:4]), links.copy()
    links[-1, ..., TIME, :, :] *= -1
    blocks, neighbours = [], []
    for mu, gamma in enumerate(GAMMAS):
        forward = links[..., mu, :, :]
        for step, link in ((1, forward), (-1, dagger(np.roll(forward, 1, 3 - mu)))):
            blocks.append(np.kron(np.eye(4) - step * gamma, link.reshape(-1, 3, 3)))
            neighbours.append(np.roll(sites, -step, 3 - mu).ravel())
    parts = np.stack(blocks, 1).reshape(-1, 12, 12), np.stack(neighbours, 1).ravel()
    matrix = sparse.bsr_array((*parts, 8 * np.arange(sites.size + 1))).tocsr()
    matrix.eliminate_zeros()
    return matrix


def slice_maps(links: np.ndarray, quark: Couplings) -> list[Callable[[np.ndarray], np.ndarray]]:
    """For each time slice, the function that carries columns of order 12V₃ through it."""
    clovers = _clover(links, quark, _SLICE_GAMMAS) if quark.csw else [None] * len(links)
    return [partial(_next_slice, *both, quark.kappa) for both in zip(links, clovers, strict=True)]


def _next_slice(
    layer: np.ndarray, clover: np.ndarray | None, kappa: float, columns: np.ndarray
) -> np.ndarray:
    """Carry columns, with rows [p or m, site, colour, spin], through the slice with links `layer`.

    Split a quark field on slice t into the eigenspaces of γ_t, p for +1 and m for −1. Then Mψ = 0 reads

        D p_t + C m_t = 2κ U†_{t−1} p_{t−1},        C′ p_t + D m_t = 2κ U_t m_{t+1},

    where D, C and C′ act within the slice. This takes (U†p, m) from one slice to the next.
    """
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
    # In this basis γ_i = [[0, σ_i], [σ_i, 0]], so the hops give C′ = C.
    spun = np.einsum("xiab,ist->xiasbt", kappa * np.hstack([forward, -backward]), np.vstack([PAULI, PAULI]))
    c = c_prime = steps(spun.reshape(-1, 6, 6, 6)).tocsr()
    c.eliminate_zeros()
    if clover is not None:  # Without it, D is the same for both spins.
        parts = clover.reshape(-1, 2, 2, 3, 2, 2, 3).transpose(1, 4, 0, 3, 2, 6, 5).reshape(2, 2, -1, 6, 6)
        d = np.kron(d, np.eye(2)) + _block_diagonal(parts[0, 0]).toarray()
        c, c_prime = c + _block_diagonal(parts[0, 1]), c + _block_diagonal(parts[1, 0])

    incoming, m = np.split(columns, 2)
    for_d = len(d), -1
    p = linalg.inv(d, check_finite=False) @ (2 * kappa * incoming - c @ m).reshape(for_d)
    d = d if clover is None else sparse.csr_array(d)
    m = ((c_prime @ p.reshape(m.shape)).reshape(for_d) + d @ m.reshape(for_d)) / (2 * kappa)
    back = dagger(links[:, TIME])
    return np.concatenate([back @ part.reshape(sites.size, 3, -1) for part in (p, m)]).reshape(columns.shape)
