"""Determinants without noise. Rank 0 holds the whole lattice, and does all the work with dense matrices."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from parlqcd.dirac.quark import Quark
from parlqcd.errors import NumericalError
from parlqcd.lattice.geometry import Lattice
from parlqcd.trlog.harmonics import difference_of_modes

T = TypeVar("T")

#: The rounding error of one harmonic of x.
EXACT_ERROR = 1e-13
#: An exact result states its rounding error only if that exceeds this share of it.
NEGLIGIBLE = 1e-6


def dense_trlog(lattice: Lattice, links: np.ndarray, quark: Quark) -> float:
    """Re Tr ln M[0] on all ranks, for links in natural order."""
    return lattice.comm.on_root(_regular, quark.log_determinant, lattice.assemble(links), quark)


class ReducedDeterminant:
    """The determinant reduced to one time slice, for links in natural order. All methods are collective.

    If it is to be `rooted`, all its quark modes are found.
    """

    def __init__(self, lattice: Lattice, links: np.ndarray, quark: Quark, rooted: bool = False) -> None:
        self._comm, self._quark = lattice.comm, quark
        self.mode_size = self._comm.on_root(self._reduce, lattice.assemble(links))
        self.modes = self._comm.on_root(lambda: self._reduced.modes()) if rooted else np.zeros(0)

    def difference(self, theta: np.ndarray) -> np.ndarray:
        """ln(det A[θ] / det A[0]) at complex angles. Without modes, up to multiples of 2πi for each det M."""
        if len(self.modes):
            return self._quark.determinants * difference_of_modes(self.modes, self.modes.conj(), theta)
        return self._quark.determinants * self._comm.on_root(lambda: self._reduced(theta))

    def _reduce(self, links: np.ndarray) -> float:
        self._reduced = _regular(self._quark.reduced, links, self._quark)
        return self._reduced.mode_size


def _regular(method: Callable[[np.ndarray], T], links: np.ndarray, quark: Quark) -> T:
    try:
        return method(links)
    except np.linalg.LinAlgError as error:
        raise NumericalError(f"the exact determinant is singular at {quark}") from error
