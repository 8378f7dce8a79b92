"""The quark action as a value. Reading an input makes one, so this module imports nothing heavy."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Quark:
    """One flavour of Wilson quarks, with the matrix M = A − κH. Without a clover term, A = 1.

    det M = det A_oo · det M̂, where M̂ = A_ee − κ² H_eo A_oo⁻¹ H_oe acts on the even sites. That is
    A_ee (1 − K), with K = (κ A⁻¹H)².
    """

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


#: Π (det M†M)^power, as pairs of quark and power. Each flavour adds ½ to its quark's power.
Quarks = Sequence[tuple[Quark, float]]


def plaquette_coupling(quarks: Quarks) -> float:
    """The shift of β that the determinants amount to for heavy quarks: 48κ⁴ a flavour.

    On a rough field, a clover term adds about 3(κ c_sw)².
    """
    return 96 * sum(power * (quark.kappa**4 + quark.clover**2 / 16) for quark, power in quarks)


def polyakov_coupling(quarks: Quarks, spatial_volume: int, time_extent: int) -> float:
    """c in the term 2c Re P that the determinants' logarithm has for heavy quarks. P is the Polyakov loop."""
    return 12 * spatial_volume * sum(power * (2 * quark.kappa) ** time_extent for quark, power in quarks)
