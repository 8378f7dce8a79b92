"""The mass of staggered quarks, and the numbers that follow from it."""

from dataclasses import dataclass
from math import asinh, exp, sqrt
from typing import Any, ClassVar

#: In a first guess at the energy of a quark, its spatial hops count as this much more m².
_SPATIAL = 0.5


@dataclass(frozen=True)
class Couplings:
    """M = m + D, which describes four flavours, with the signs η_mu(x) = (−1)^(x_0 + ... + x_{mu−1}) in

        Dχ(x) = ½ Σ_mu η_mu(x) [U_mu(x) χ(x + mu) − U_mu†(x − mu) χ(x − mu)].

    D is anti-Hermitian, and changes the parity. So det M = det A, with A = m² + B†B and B = D_oe.
    """

    determinants: ClassVar[int] = 1
    flavours: ClassVar[int] = 4
    components: ClassVar[int] = 3
    modes: ClassVar[int] = 3
    cell: ClassVar[int] = 2

    mass: float

    def __str__(self) -> str:
        return f"m = {self.mass}"

    @property
    def normalization(self) -> float:
        """Tr M⁻¹ counts four flavours."""
        return 1 / self.flavours

    def shift(self, mass_shift: float) -> float:
        """m², if the `mass_shift` is added to m."""
        return (self.mass + mass_shift) ** 2

    def spectral_bound(self) -> float:
        """‖D‖ ≤ 4."""
        return self.mass**2 + 16

    @property
    def plaquette_coupling(self) -> float:
        """6/(2m)⁴."""
        return 6 / (4 * (self.mass**2 + _SPATIAL)) ** 2

    def static_mode(self, time_extent: int) -> float:
        """e^{−E N_t}, where sinh E = m for a quark that only hops in time. The guess must not underflow."""
        return max(1e-100, exp(-time_extent * asinh(sqrt(self.mass**2 + _SPATIAL))))


def signs(coordinates: Any) -> Any:
    """η as [mu, ...], from the global coordinates [mu, ...] in a numpy array."""
    return 1 - 2 * ((coordinates.cumsum(axis=0) - coordinates) % 2)
