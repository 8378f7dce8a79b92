"""Noisy estimates of Tr M⁻¹[θ], at any complex angles from solves at θ = 0.

As for the logarithm, a noise η is cut into its time slices, so that only winding paths depend on θ. With the
matrices of `modes.boundary` and x = M[1]⁻¹η,

    η†M[z]⁻¹η = η†x − (z − 1) η†M[1]⁻¹A (1 + (z − 1) S)⁻¹ B x,

where B has the signs of the sides. So one Arnoldi run on S serves every z. No series in z is needed,
which would diverge in dense matter.
"""

import numpy as np

from parlqcd.dirac.quark import Quark
from parlqcd.errors import NumericalError
from parlqcd.lattice.geometry import TIME
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.random import Stream
from parlqcd.solvers.arnoldi import Arnoldi
from parlqcd.trlog.modes.boundary import BoundaryMatrix

#: The relative residuals of the solves, and of the systems in S.
_TOLERANCE, _RESIDUAL = 1e-9, 1e-6
#: The vectors that an Arnoldi run may keep.
_MOST_STEPS = 2000


class InverseTrace:
    """The estimates for one quark."""

    def __init__(self, layout: Layout, quark: Quark, max_iterations: int) -> None:
        self.layout, self._quark, self._comm = layout, quark, layout.lattice.comm
        self._matrix = BoundaryMatrix(layout, quark, _TOLERANCE, max_iterations)

    def sample(self, links: np.ndarray, noise: Stream, theta: np.ndarray) -> np.ndarray:
        """One noise's estimate at each angle, for folded links."""
        layout = self.layout
        self._matrix.load(links)
        parts, parities = [], self._matrix.operator.distinct_parities
        for parity in parities:
            whole, time = self._matrix.operator.z2(noise, parity), layout.global_coordinate(TIME)[parity]
            slices = (whole * (time == t)[:, None, None, None, :] for t in range(layout.lattice.size[TIME]))
            parts += [self._bilinear(eta, parity, np.exp(1j * theta) - 1) for eta in slices]
        return 2 / len(parities) * np.sum(parts, axis=0)

    def _bilinear(self, eta: np.ndarray, parity: int, factors: np.ndarray) -> np.ndarray:
        """η†M[z]⁻¹η for each z − 1 in `factors`."""
        matrix, field = self._matrix, self._matrix.propagator.field
        left, overlaps = eta[..., 0, :] - 1j * eta[..., 1, :], []

        def overlap() -> complex:
            solution = field[parity, :, 0]
            terms = left * (solution[..., 0, :] + 1j * solution[..., 1, :])
            return self._comm.sum(complex(self.layout.distinct(terms).sum()))

        def apply(vector: np.ndarray) -> np.ndarray:
            image = matrix(vector)
            overlaps.append(overlap())
            return image

        field[...] = 0
        field[parity, :, 0] = eta
        matrix.propagator.solve(_TOLERANCE)
        at_one, start = overlap().real, matrix.pick()
        if not factors.any():
            return np.full(len(factors), complex(at_one))
        arnoldi = Arnoldi(apply, self._comm, start, start[None][:0])
        while arnoldi.steps < _MOST_STEPS:
            arnoldi.extend(min(matrix.order, arnoldi.steps + 6 + arnoldi.steps // 4))
            solutions, residual = self._comm.on_root(_shifted_solutions, arnoldi.hessenberg, factors)
            if residual < _RESIDUAL or arnoldi.steps == matrix.order:  # The whole space leaves none.
                return at_one - factors * arnoldi.norm * (solutions @ overlaps)
        raise NumericalError(
            f"Tr M⁻¹ at {self._quark} has not converged after {arnoldi.steps} solves: the density is too "
            "high for the condensate. Resume with measure.condensate = false"
        )


def _shifted_solutions(hessenberg: np.ndarray, factors: np.ndarray) -> tuple[np.ndarray, float]:
    """(1 + factor·H)⁻¹e₁ as [factor, step], and the largest residual."""
    values, vectors = np.linalg.eig(hessenberg[:-1])
    solutions = np.linalg.solve(vectors, np.eye(len(values))[0]) / (1 + np.outer(factors, values)) @ vectors.T
    return solutions, float(np.abs(factors * (solutions @ hessenberg[-1])).max())
