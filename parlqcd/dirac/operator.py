"""A quark on one gauge field, as the chain and the estimators see it."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np

from parlqcd.dirac.boundary import BoundaryHops
from parlqcd.dirac.inverse import Force, Inverse, Pseudofermion
from parlqcd.dirac.matrix import QuarkMatrix
from parlqcd.lattice.random import Stream


class Propagator(Protocol):
    """M⁻¹ on the whole lattice, for one batch of sources at a time. Every solve starts from zero."""

    #: The source, [parity, ...], which `solve` replaces with the solution.
    field: np.ndarray

    def solve(self, tolerance: float) -> None:
        """To about this relative residual."""


class WindingTerms(Protocol):
    """Terms that cancel much of the noise in the dependence of η† ln(A) η on θ, if they are added to it."""

    def __call__(self) -> np.ndarray | float:
        """Their bilinear with each member of the batch of noises."""

    def harmonics(self, links: np.ndarray) -> np.ndarray:
        """The harmonics of their trace, given the folded links that the operator has."""


class ShortPaths(Protocol):
    """Terms that have much of the noise of Σ power·η† ln(A) η over several quarks."""

    def bilinears(self, eta: np.ndarray) -> np.ndarray:
        """Their bilinear with each member of a batch."""

    def trace(self) -> float:
        """Their exact trace."""


class Logarithms(NamedTuple):
    """Samples of Re Tr ln M from several approximations of the logarithm, with rising Padé orders."""

    #: The orders that may be used. Any further approximations only check these.
    orders: Sequence[int]
    #: [approximation, sample], with as many samples from each noise.
    values: np.ndarray
    #: [term, sample]: terms of mean zero that follow the values' noise.
    traceless: np.ndarray
    #: [approximation, noise]: what plain Z₂ noise would give.
    plain: np.ndarray
    #: The error that the solves leave.
    error: float


class Operator(QuarkMatrix):
    """The matrix A, and the makers of all else that depends on the form of M. Making any is collective."""

    @abstractmethod
    def force(self, momenta: np.ndarray) -> Force:
        """For this operator and its variants."""

    @abstractmethod
    def pseudofermion(self, inverse: Inverse, heavier: Inverse | None = None) -> Pseudofermion:
        """One for the determinant of the matrix of `inverse`, or for its ratio to a `heavier` one."""

    @abstractmethod
    def propagator(self, max_iterations: int) -> Propagator:
        """M⁻¹."""

    @abstractmethod
    def boundary_hops(self, field: np.ndarray) -> BoundaryHops:
        """For the field of a propagator."""

    @abstractmethod
    def sample_logarithm(self, noises: Sequence[Stream], powers: int, max_iterations: int) -> Logarithms:
        """With the exact traces of up to 2·`powers` hops among the traceless terms."""

    def winding_terms(self, eta: np.ndarray, scratch: np.ndarray, diluted: bool) -> WindingTerms | None:
        """For the noises in `eta`, which are `diluted` in time or whole. They overwrite `scratch`."""
        return None

    def short_paths(self, operators: Sequence[tuple[Self, float]], scratch: np.ndarray) -> ShortPaths | None:
        """For `operators` of this kind, each with its power. They overwrite `scratch`."""
        return None
