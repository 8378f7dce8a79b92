"""What a short Arnoldi run on the boundary matrix S says about the harmonics of x(θ).

The eigenvalues of S come in pairs, λ/(1 + λ) for a quark mode with |λ| < 1, and 1/(1 + λ*) for its
antiquark. For one det M, h_w = −(1/w) Σ (−λ)^w. Started from a Z₂ noise, Arnoldi's iteration gives a
quadrature for this sum, with the Ritz values as its nodes. Every few steps it resolves one more harmonic.
The quark modes and the antiquark modes each give an estimate, and the two are averaged.
"""

import numpy as np


class Ritz:
    """The eigenvalues of an Arnoldi run's `hessenberg` matrix, whose start had the length `norm`."""

    def __init__(self, hessenberg: np.ndarray, norm: float = 1.0) -> None:
        self.values, self.vectors = np.linalg.eig(hessenberg[:-1])
        #: How far each is from being an eigenvalue of S.
        self.residuals = np.abs(hessenberg[-1] @ self.vectors)
        self._norm = norm

    def harmonics(self, count: int) -> np.ndarray:
        """The noise's estimates of h_1 ... h_count."""
        quarks, antiquarks = self._norm * self._powers(count) @ self.vectors[0]
        return (quarks + antiquarks.conj()) / 2

    def deviations(self, count: int) -> np.ndarray:
        """Their standard deviations over noises, from the lengths of the matrices' images of this one."""
        return np.linalg.norm(self._powers(count) @ self.vectors.T, axis=(0, 2)) / 2

    def _powers(self, count: int) -> np.ndarray:
        """The start's components times −(1/w)(−λ)^w, as [quark or antiquark, w, Ritz value]."""
        start = self._norm * np.linalg.solve(self.vectors, np.eye(len(self.values))[0])
        w, quark = np.arange(1, count + 1)[:, None], self.values.real < 0.5
        terms = -1 / w * (-lambdas(self.values)) ** w * start
        return np.array([terms * quark, terms * ~quark])


def lambdas(eigenvalues: np.ndarray) -> np.ndarray:
    """λ for each eigenvalue of S that belongs to a quark mode, and λ* for each of an antiquark mode."""
    near_zero = np.where(eigenvalues.real < 0.5, eigenvalues, 1 - eigenvalues)
    return near_zero / (1 - near_zero)
