"""The couplings of Wilson quarks, and the numbers that follow from them."""

from dataclasses import dataclass
from typing import ClassVar


@dataclass(frozen=True)
class Couplings:
    """One flavour has the matrix M = A − κH. Without a clover term, A = 1. The hopping term is

        Hψ(x) = Σ_mu (1 − γ_mu) U_mu(x) ψ(x + mu) + (1 + γ_mu) U_mu†(x − mu) ψ(x − mu).

    det M = det A_oo · det M̂, where M̂ = A_ee − κ² H_eo A_oo⁻¹ H_oe acts on the even sites. That is
    A_ee (1 − K), with K = (κ A⁻¹H)². The positive matrix of the solvers is M̂†M̂ = Q², where Q = γ5 M̂.
    """

    determinants: ClassVar[int] = 2
    flavours: ClassVar[int] = 2
    components: ClassVar[int] = 12
    modes: ClassVar[int] = 6
    cell: ClassVar[int] = 1

    kappa: float
    csw: float = 0.0

    def __str__(self) -> str:
        return f"κ = {self.kappa}" + f", c_sw = {self.csw}" * bool(self.csw)

    @property
    def clover(self) -> float:
        """κ c_sw. Quarks that agree in it have the same A."""
        return self.kappa * self.csw

    @property
    def radius(self) -> float:
        """No eigenvalue of κH exceeds this, since ‖H‖ ≤ 8."""
        return 8 * self.kappa

    def spectral_bound(self, norms: tuple[float, float] | None = None) -> float:
        """No eigenvalue of M̂†M̂ exceeds this, given the `norms` of A_ee and A_oo⁻¹, or on ordinary fields."""
        even, odd = norms or ((2.0, 2.0) if self.csw else (1, 1))
        return (even + odd * 64 * self.kappa**2) ** 2

    @property
    def normalization(self) -> float:
        """M is this multiple of the usual D + m, for the bare mass m."""
        return 2 * self.kappa

    def path_factor(self, hops: int) -> float:
        """The factor of (A⁻¹H)^hops in (1 − A⁻¹M)^hops."""
        return self.kappa**hops

    def shift(self, mass_shift: float) -> float:
        """Q² is the whole positive matrix."""
        return 0.0

    @property
    def plaquette_coupling(self) -> float:
        """48κ⁴ a flavour. On a rough field, a clover term adds about 3(κ c_sw)²."""
        return 96 * (self.kappa**4 + self.clover**2 / 16)

    def static_mode(self, time_extent: int) -> float:
        """A quark that only hops in time gets 2κ at each step. The guess must not underflow."""
        return max(1e-100, (2 * self.kappa) ** time_extent)
