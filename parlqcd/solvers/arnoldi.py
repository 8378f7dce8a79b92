"""Arnoldi's iteration for a matrix that is known only by its action, on vectors that the ranks share out."""

from collections.abc import Callable

import numpy as np

from parlqcd.parallel.communicator import Communicator


class Arnoldi:
    """An orthonormal basis V of the Krylov space of `start`, in which the matrix is `hessenberg`.

    All of it happens in the complement of the orthonormal rows of `excluded`. If those span an invariant
    subspace, the eigenvalues that it finds are the remaining ones.
    """

    def __init__(
        self,
        apply: Callable[[np.ndarray], np.ndarray],
        comm: Communicator,
        start: np.ndarray,
        excluded: np.ndarray,
    ) -> None:
        self._apply, self._comm, self._first = apply, comm, len(excluded)
        self._vectors, self._matrix, self.steps = np.vstack([excluded, start]), np.zeros((1, 0), complex), 0
        #: The length of what is left of `start`.
        self.norm = float(self._orthonormalize(self._first)[-1].real)

    @property
    def hessenberg(self) -> np.ndarray:
        """[steps + 1, steps]. The last row holds what the matrix adds outside the space."""
        return self._matrix[: self.steps + 1, : self.steps]

    @property
    def basis(self) -> np.ndarray:
        """[step, this rank's entries]."""
        return self._vectors[self._first : self._first + self.steps]

    def extend(self, steps: int) -> "Arnoldi":
        """Go on until there are this many steps."""
        if (more := steps - self.steps) > 0:
            self._vectors = np.vstack([self._vectors, np.empty((more, self._vectors.shape[1]), complex)])
            self._matrix, known = np.zeros((steps + 1, steps), complex), self._matrix
            self._matrix[: self.steps + 1, : self.steps] = known
        while self.steps < steps:
            newest = self._first + self.steps
            self._vectors[newest + 1] = self._apply(self._vectors[newest])
            self._matrix[: self.steps + 2, self.steps] = self._orthonormalize(newest + 1)[self._first :]
            self.steps += 1
        return self

    def _orthonormalize(self, row: int) -> np.ndarray:
        """Gram-Schmidt, twice against rounding. Returns the old vector's components in the new basis."""
        earlier, vector, components = self._vectors[:row], self._vectors[row], np.zeros(row + 1, complex)
        for _ in range(2 if row else 0):
            overlaps = self._comm.sum(earlier @ vector.conj()).conj()
            vector -= overlaps @ earlier
            components[:row] += overlaps
        components[row] = norm = np.sqrt(self._comm.sum(float(np.vdot(vector, vector).real)))
        vector /= norm or 1.0
        return components
