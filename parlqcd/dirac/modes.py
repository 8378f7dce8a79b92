"""The dependence of det M on θ, from a matrix whose eigenvalues are the λ of the quark modes."""

import numpy as np

from parlqcd.solvers.determinants import ShiftedDeterminants


class QuarkModes:
    """det M[z] ∝ det(1 + zL) det(1 + L†/z), as a `Reduced`. It takes over the `matrix` L."""

    def __init__(self, matrix: np.ndarray) -> None:
        self.mode_size = min(1.0, float(np.linalg.norm(matrix)))
        self._determinants = ShiftedDeterminants(matrix)

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        z = np.exp(1j * theta)
        if np.iscomplexobj(theta):
            quarks, antiquarks = np.split(self._determinants(np.append(z, 1 / z.conj())), 2)
        else:
            quarks = antiquarks = self._determinants(z)
        return quarks + antiquarks.conj() - 2 * self._determinants(np.ones(1)).real

    def modes(self) -> np.ndarray:
        return self._determinants.eigenvalues()
