"""Re Tr ln M = ln|det M̂| without noise, from the LU factors of the dense even-odd matrix.

Rank 0 holds the whole lattice and does all the work, which grows as V³.
"""

from collections.abc import Sequence
from math import prod

import numpy as np
from scipy import linalg, sparse

from parlqcd.errors import NumericalError
from parlqcd.gauge.su3 import dagger
from parlqcd.kernels.wilson import GAMMAS
from parlqcd.lattice.geometry import TIME, Lattice

_SPARSE_BYTES_PER_SITE = 200_000


def dense_bytes(size: Sequence[int]) -> int:
    """The memory that rank 0 needs."""
    return 16 * (6 * prod(size)) ** 2 + _SPARSE_BYTES_PER_SITE * prod(size)


def dense_trlog(lattice: Lattice, links: np.ndarray, kappa: float) -> float:
    """Re Tr ln M[0] on all ranks, for links in natural order."""
    return lattice.comm.on_root(_log_determinant, lattice.assemble(links), kappa)


def _log_determinant(links: np.ndarray, kappa: float) -> float:
    h, even = _hopping_matrix(links), np.repeat(np.indices(links.shape[:4]).sum(axis=0) % 2 == 0, 12)
    matrix = (-(kappa**2) * h[even][:, ~even] @ h[~even][:, even]).toarray()
    matrix[np.diag_indices_from(matrix)] += 1
    factors, _, singular = linalg.lapack.zgetrf(matrix.T, overwrite_a=True)  # transposed, it needs no copy
    if singular:
        raise NumericalError(f"the exact determinant is zero at κ = {kappa}")
    return float(np.log(np.abs(factors.diagonal())).sum())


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
