"""The pseudofermions of two flavours. Their positive matrices are the squares of Hermitian ones."""

from parlqcd.dirac.inverse import Inverse, Pseudofermion
from parlqcd.lattice.random import Stream


class Whole(Pseudofermion):
    """det Q², with S = φ†Q⁻²φ. For a Gaussian η, φ = Qη has S = η†η."""

    def __init__(self, inverse: Inverse) -> None:
        super().__init__(inverse)
        self._eta_norm = inverse.matrix.products(inverse.y, inverse.y)
        self._phi_from_eta = inverse.matrix.root(self.phi, inverse.y)

    def refresh(self, stream: Stream, tolerance: float) -> float:
        matrix = self.inverse.matrix
        matrix.fill_gaussian(self.inverse.y, stream)
        matrix.run(self._phi_from_eta)
        return float(matrix.run(self._eta_norm)[0])


class Ratio(Whole):
    """det(Q²/W²) for the W of a `heavier` quark, with S = φ†W Q⁻² Wφ, so that φ = W⁻¹Qη."""

    def __init__(self, inverse: Inverse, heavier: Inverse) -> None:
        super().__init__(inverse)
        self._heavier, self._source_from_phi = heavier, heavier.matrix.root(inverse.source, self.phi)

    def refresh(self, stream: Stream, tolerance: float) -> float:
        action = super().refresh(stream, tolerance)
        self._heavier.source[...] = self.phi
        self._heavier.solve(tolerance)
        self.phi[...] = self._heavier.y
        return action

    def kick(self, step: float, tolerance: float) -> None:
        super().kick(step, tolerance)
        # The source Wφ depends on the links too.
        self.inverse.force.kick(self._heavier.matrix, self.inverse.x, self.phi, -step)

    def _fill_source(self) -> None:
        self._heavier.matrix.run(self._source_from_phi)
