"""Re Tr ln M = ln|det M| without noise, from the LU factors of the dense even-odd matrix.

Rank 0 holds the whole lattice and does all the work, which grows as V³.
"""

from collections.abc import Sequence
from math import prod

import numpy as np
from scipy import linalg

from parlqcd.dirac.dense import even_odd_matrix
from parlqcd.dirac.quark import Quark
from parlqcd.errors import NumericalError
from parlqcd.lattice.geometry import Lattice

_SPARSE_BYTES_PER_SITE = 200_000


def dense_bytes(size: Sequence[int]) -> int:
    """The memory that rank 0 needs."""
    return 16 * (6 * prod(size)) ** 2 + _SPARSE_BYTES_PER_SITE * prod(size)


def dense_trlog(lattice: Lattice, links: np.ndarray, quark: Quark) -> float:
    """Re Tr ln M[0] on all ranks, for links in natural order."""
    return lattice.comm.on_root(_log_determinant, lattice.assemble(links), quark)


def _log_determinant(links: np.ndarray, quark: Quark) -> float:
    matrix, rest = even_odd_matrix(links, quark)
    factors, _, singular = linalg.lapack.zgetrf(matrix.T, overwrite_a=True)  # transposed, it needs no copy
    if singular:
        raise NumericalError(f"the exact determinant is zero at {quark}")
    return float(np.log(np.abs(factors.diagonal())).sum()) + rest
