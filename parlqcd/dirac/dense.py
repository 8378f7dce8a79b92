"""M[0] in dense matrices, for the links of the whole lattice in natural order."""

from math import prod

import numpy as np
from scipy import linalg, sparse

from parlqcd.dirac.quark import Quark
from parlqcd.gauge.su3 import dagger
from parlqcd.kernels.wilson import GAMMAS, PAULI
from parlqcd.lattice.geometry import TIME


def even_odd_matrix(links: np.ndarray, quark: Quark) -> np.ndarray:
    """A matrix of order 6V that has the determinant of M, namely M̂."""
    h, even = _hopping_matrix(links), np.repeat(np.indices(links.shape[:4]).sum(axis=0) % 2 == 0, 12)
    matrix = (-(quark.kappa**2) * h[even][:, ~even] @ h[~even][:, even]).toarray()
    matrix[np.diag_indices_from(matrix)] += 1
    return matrix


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


def next_slice(layer: np.ndarray, quark: Quark, columns: np.ndarray) -> np.ndarray:
    """Carry columns, with rows [p or m, site, colour, spin], through the slice with links `layer`.

    Split a quark field on slice t into the eigenspaces of γ_t, p for +1 and m for −1. Then Mψ = 0 reads

        D p_t + C m_t = 2κ U†_{t−1} p_{t−1},        C′ p_t + D m_t = 2κ U_t m_{t+1},

    where D, C and C′ act within the slice. This takes (U†p, m) from one slice to the next.
    """
    sites = np.arange(prod(layer.shape[:3])).reshape(layer.shape[:3])
    links, kappa = layer.reshape(-1, 4, 3, 3), quark.kappa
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
