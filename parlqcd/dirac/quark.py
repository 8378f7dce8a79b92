"""The quark action as a value. Reading an input makes one, so this module imports nothing heavy."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Quark:
    """One flavour of Wilson quarks, with the matrix M = 1 − κH.

    det M = det M̂, where M̂ = 1 − K acts on the even sites, and K = κ² H_eo H_oe.
    """

    kappa: float
    csw: float = 0.0

    def __str__(self) -> str:
        return f"κ = {self.kappa}"

    @property
    def radius(self) -> float:
        """No eigenvalue of M is further from 1 than this, since ‖H‖ ≤ 8."""
        return 8 * self.kappa

    @property
    def spectral_bound(self) -> float:
        """No eigenvalue of M̂†M̂ exceeds this."""
        return (1 + 64 * self.kappa**2) ** 2

    @property
    def normalization(self) -> float:
        """M is this multiple of the usual D + m, for the bare mass m."""
        return 2 * self.kappa

    def path_factor(self, hops: int) -> float:
        """The factor of H^hops in (1 − M)^hops."""
        return self.kappa**hops


#: Π (det M†M)^power, as pairs of quark and power. Each flavour adds ½ to its quark's power.
Quarks = Sequence[tuple[Quark, float]]


def plaquette_coupling(quarks: Quarks) -> float:
    """The shift of β that the determinants amount to for heavy quarks: 48κ⁴ a flavour."""
    return 96 * sum(power * quark.kappa**4 for quark, power in quarks)


def polyakov_coupling(quarks: Quarks, spatial_volume: int, time_extent: int) -> float:
    """c in the term 2c Re P that the determinants' logarithm has for heavy quarks. P is the Polyakov loop."""
    return 12 * spatial_volume * sum(power * (2 * quark.kappa) ** time_extent for quark, power in quarks)
