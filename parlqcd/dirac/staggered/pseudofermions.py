"""The pseudofermions of four flavours, and their force."""

from functools import partial
from math import sqrt

import numpy as np

from parlqcd.dirac.inverse import Inverse, Pseudofermion
from parlqcd.dirac.staggered.matrix import StaggeredMatrix
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.quarks.staggered import hopping_force
from parlqcd.lattice.layout import EVEN, ODD
from parlqcd.lattice.random import Stream


class Whole(Pseudofermion):
    """det A, with S = φ†A⁻¹φ. For a Gaussian η on all sites, φ is the even part of M†η."""

    def __init__(self, inverse: Inverse) -> None:
        super().__init__(inverse)
        self._add_hop = inverse.matrix.adjoint(self.phi, inverse.y)

    def refresh(self, stream: Stream, tolerance: float) -> float:
        matrix = self.inverse.matrix
        matrix.fill_gaussian(self.phi, stream, EVEN)
        matrix.fill_gaussian(self.inverse.y, stream, ODD)
        matrix.run(self._add_hop, 1.0, sqrt(matrix.shift))
        return self.value(tolerance)


class Ratio(Pseudofermion):
    """det(A/A′) for a `heavier` quark, with A′ = A + Δ.

    The first term of χ†(A′/A)χ = χ†χ + Δ χ†A⁻¹χ is constant. So S = φ†A⁻¹φ again, with φ = √Δ χ. For a
    Gaussian η on all sites, χ is the even part of

        M′⁻¹Mη = η − (m′ − m) M′⁻¹η = η − (m′ − m) A′⁻¹ M′†η.
    """

    def __init__(self, inverse: Inverse, heavier: Inverse) -> None:
        super().__init__(inverse)
        self._heavier, self._add_hop = heavier, heavier.matrix.adjoint(heavier.source, heavier.y)

    def refresh(self, stream: Stream, tolerance: float) -> float:
        heavier, light, heavy = self._heavier, self.inverse.matrix.shift, self._heavier.matrix.shift
        heavier.matrix.fill_gaussian(self.phi, stream, EVEN)
        heavier.matrix.fill_gaussian(heavier.y, stream, ODD)
        heavier.source[...] = self.phi
        heavier.matrix.run(self._add_hop, 1.0, sqrt(heavy))
        heavier.solve(tolerance)
        self.phi[...] = sqrt(heavy - light) * (self.phi - (sqrt(heavy) - sqrt(light)) * heavier.x)
        return self.value(tolerance)


class StaggeredForce:
    """With ψ = X on the even sites and Y on the odd ones, and δU = ωU,

    δS = −2 Re Y†δD X = Σ ± η Re Tr ω U_mu(x) ψ(x + mu) ψ(x)†, with the plus sign for an even x.
    """

    def __init__(self, matrix: StaggeredMatrix, momenta: np.ndarray) -> None:
        layout, hopping = matrix.layout, matrix.hopping
        self._clock, self._kick = layout.clock, Program()
        self._psi, self._scales = (matrix.vectors(), matrix.vectors()), np.zeros((2, 1))
        for parity in (EVEN, ODD):
            force = partial(
                hopping_force,
                layout.shape,
                momenta=momenta[parity],
                psi_here=self._psi[parity],
                psi_there=self._psi[1 - parity],
                here=hopping.links[parity],
                stride=hopping.stride,
                sites=layout.sites,
                scale=self._scales[parity],
            )
            self._kick += matrix.halos[parity].sweep(matrix.pack(self._psi[1 - parity], parity), force)

    def kick(self, matrix: StaggeredMatrix, x: np.ndarray, y: np.ndarray, step: float) -> None:
        self._psi[EVEN][...], self._psi[ODD][...], self._scales[:, 0] = x, y, (step / 4, -step / 4)
        self._kick.run(self._clock)

    def finish(self, step: float) -> None:
        """Every kick is complete, and A has the whole determinant."""
