"""The leading quark modes of a field, which are taken exactly, and noisy estimates for all the others.

det M[z] ∝ Π (1 + λz)(1 + λ*/z). The series of its logarithm in z diverges once one |λz| exceeds 1, so the
modes of largest |λ| are found by Arnoldi's iteration. They span an invariant subspace of the boundary
matrix S. The determinant is therefore their factors, times that of S in the orthogonal complement.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from parlqcd.dirac.quark import Quark
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.parallel.communicator import Communicator
from parlqcd.solvers.arnoldi import Arnoldi
from parlqcd.trlog.harmonics import difference_of_modes
from parlqcd.trlog.modes.boundary import BoundaryMatrix
from parlqcd.trlog.modes.ritz import Ritz, lambdas

#: The first look at the remaining modes measures this many harmonics, and goes far enough for one more. Until
#: it knows better, it expects this largest |λ|.
_SEEN, _USUAL = 5, 0.25
#: The fewest steps of a search for modes.
_FIRST_STEPS = 24
#: Arnoldi takes about this many steps for each pair of modes.
_STEPS_A_MODE = 5
#: Every |λ| is below 1, but the first look can find more than that.
_ROUGHLY_BELOW_ONE = 0.9


@dataclass(frozen=True)
class Modes:
    """The modes that are taken exactly, and what is known of the rest. All harmonics are of one det M."""

    #: Orthonormal rows that span the modes, and their eigenvalues of S: two for each quark mode.
    basis: np.ndarray
    eigenvalues: np.ndarray
    #: A guess at the first harmonics of the rest, and their standard deviations as one noise shows them.
    guess: np.ndarray
    first_deviations: np.ndarray
    #: About the largest |λ| of the rest.
    largest: float
    #: The Arnoldi steps that resolve one more harmonic of the rest.
    steps: int

    @property
    def count(self) -> int:
        """The number of quark modes."""
        return len(self.eigenvalues) // 2

    def difference(self, theta: np.ndarray) -> np.ndarray:
        """The modes' part of x(θ) at complex angles."""
        values, quark = lambdas(self.eigenvalues), self.eigenvalues.real < 0.5
        # A mode with |λ| = 1 is its own antiquark, and rounding says which of the two it is taken for.
        unpaired = self.count - np.sum(quark)
        return difference_of_modes(values[quark], values[~quark], theta) + 1j * unpaired * theta

    @property
    def largest_of_all(self) -> float:
        """About the largest |λ|, whether it is taken exactly or not."""
        return float(np.abs(lambdas(self.eigenvalues)).max(initial=min(self.largest, _ROUGHLY_BELOW_ONE)))

    def harmonics(self, count: int) -> np.ndarray:
        """The modes' part of h_1 ... h_count."""
        values, w = lambdas(self.eigenvalues), np.arange(1, count + 1)
        values = np.where(self.eigenvalues.real < 0.5, values, values.conj())
        return -np.sum((-values[:, None]) ** w, axis=0) / (2 * w)

    def deviations(self, count: int) -> np.ndarray:
        """The standard deviations of one noise's h_1 ... h_count of the rest about the `guess`."""
        w = np.arange(_SEEN + 1, count + 1)
        last = np.hypot(self.first_deviations[-1], abs(self.guess[-1]))
        return np.concatenate([1.2 * self.first_deviations, last * _SEEN / w * self.largest ** (w - _SEEN)])[
            :count
        ]


class ModeSearch:
    """Finds the `modes` of the field that `matrix` has loaded, as a function of it and the `noise` alone.

    It starts with none. Each round uses a new start vector, and so also finds degenerate modes in the end.
    """

    def __init__(self, matrix: BoundaryMatrix, noise: Stream) -> None:
        self._matrix, self._noise, self._comm = matrix, noise, matrix.comm
        self._runs: list[int] = []
        self.modes = self._look(np.zeros((0, len(matrix.sides)), complex), np.zeros(0, complex), _USUAL)

    @property
    def solves(self) -> int:
        """The applications of the matrix so far."""
        return sum(self._runs) + self._arnoldi.steps

    def deepen(self, smallest: float, residual: float, most: int) -> bool:
        """Take the modes with |λ| above `smallest`, up to about `most` in all. Returns whether it found any.

        Their subspace is invariant to within `residual`.
        """
        arnoldi, old = self._arnoldi, self.modes
        limit = min(_FIRST_STEPS + _STEPS_A_MODE * (most - old.count), self._matrix.order - 2 * most)
        steps = max(_FIRST_STEPS, arnoldi.steps)
        while True:
            arnoldi.extend(min(steps, limit))
            values, vectors, wanted = self._comm.on_root(_converged, arnoldi.hessenberg, smallest, residual)
            if len(values) >= wanted - 1 or arnoldi.steps >= limit:
                break
            steps = 2 * (max(steps + 8 + steps // 8, _STEPS_A_MODE * wanted // 2 + _FIRST_STEPS // 2) // 2)
        if len(values):
            self._runs.append(arnoldi.steps)
            basis = np.vstack([old.basis, vectors.T @ arnoldi.basis])
            self.modes = self._look(basis, np.concatenate([old.eigenvalues, values]), smallest)
        return bool(len(values))

    def _look(self, basis: np.ndarray, eigenvalues: np.ndarray, expected: float) -> Modes:
        noise = replace(self._noise, index=self._noise.index + len(eigenvalues))
        steps, room = self._matrix.quark.arnoldi_steps, self._matrix.order - len(basis)
        self._arnoldi = arnoldi = self._matrix.arnoldi(noise, basis)
        arnoldi.extend(min(room, (_SEEN + 1) * steps(expected)))
        guess, deviations, largest = self._comm.on_root(_first_look, arnoldi.hessenberg, arnoldi.norm)
        return Modes(basis, eigenvalues, guess, deviations, largest, steps(largest))


def _first_look(hessenberg: np.ndarray, norm: float) -> tuple[np.ndarray, np.ndarray, float]:
    ritz = Ritz(hessenberg, norm)
    found, deviations = ritz.harmonics(_SEEN), ritz.deviations(_SEEN) + 1e-300
    # One noise is a better guess than zero only where it stands out of its own noise.
    guess = found * (1 - (deviations / np.maximum(np.abs(found), deviations)) ** 2)
    sizes, growth = np.abs(lambdas(ritz.values)), deviations[-1] / deviations[-2] * _SEEN / (_SEEN - 1)
    return guess, deviations, float(sizes[ritz.residuals < sizes / 2].max(initial=1.1 * growth))


def _converged(
    hessenberg: np.ndarray, smallest: float, residual: float
) -> tuple[np.ndarray, np.ndarray, int]:
    """The Ritz values that are done, orthonormal columns that span their vectors, and how many are wanted."""
    ritz = Ritz(hessenberg)
    sizes = np.abs(lambdas(ritz.values))
    done = np.flatnonzero((sizes > smallest) & (ritz.residuals < residual))
    if not len(done):
        return ritz.values[done], ritz.vectors[:, done], 2 * bool(np.any(sizes > smallest))
    # A stray Ritz value can lie between the quarks and the antiquarks, far beyond all true ones.
    wanted = np.sum((sizes > smallest) & (sizes < 1.5 * sizes[done].max()))
    # A mode is taken only together with its antiquark. One with |λ| = 1 is its own, and counts half.
    apart = np.abs(ritz.values[done, None] - (1 - ritz.values[done].conj()))
    partner, own = apart.argmin(axis=1), np.arange(len(done))
    paired = (partner[partner] == own) & (apart[own, partner] < 30 * residual)
    if paired.sum() % 2:
        paired &= partner != own
    return ritz.values[done[paired]], np.linalg.qr(ritz.vectors[:, done[paired]])[0], int(wanted)


@dataclass(frozen=True)
class BoundaryNoises:
    """The runs of `sample_rest`, which are shared out among `peers` in other groups."""

    matrices: Mapping[Quark, BoundaryMatrix]
    peers: Communicator

    def sample_rests(
        self,
        links: np.ndarray,
        quark: Quark,
        modes: Modes,
        noises: Sequence[Stream],
        probabilities: np.ndarray,
    ) -> np.ndarray:
        """[noise, w]."""
        samples = np.zeros((len(noises), len(probabilities)), complex)
        with self.peers.together():
            self.matrices[quark].load(links)
            for i in range(self.peers.rank, len(noises), self.peers.size):
                samples[i] = sample_rest(self.matrices[quark], modes, noises[i], probabilities)
        return self.peers.sum(samples)


def sample_rest(matrix: BoundaryMatrix, modes: Modes, noise: Stream, probabilities: np.ndarray) -> np.ndarray:
    """An unbiased estimate of the rest's harmonics less their `guess`, one for each of the `probabilities`.

    The Arnoldi run goes on to the w-th harmonic with the w-th of those, which must not rise with w.
    What those steps change is divided by it (Russian roulette).
    """
    count, depth_stream = len(probabilities), replace(noise, purpose=Purpose.BOUNDARY_DEPTH)
    depth = int(np.sum(depth_stream.uniform()[0] < probabilities))
    total, before = np.zeros((2, count), complex)
    if not depth:
        return total
    arnoldi: Arnoldi = matrix.arnoldi(noise, modes.basis).extend(
        min(modes.steps * depth, matrix.order - len(modes.basis))
    )
    guess = np.pad(modes.guess, (0, count))
    for w in range(1, depth + 1):
        if w == depth or probabilities[w] < probabilities[w - 1]:
            found = (
                Ritz(arnoldi.hessenberg[: modes.steps * w + 1, : modes.steps * w], arnoldi.norm).harmonics(w)
                - guess[:w]
            )
            total[:w] += (found - before[:w]) / probabilities[w - 1]
            before[:w] = found
    return total
