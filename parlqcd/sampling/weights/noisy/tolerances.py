"""How well each solve must be made (docs/estimator.md, "The tolerances").

An error δ of the harmonic h_w changes ln R_B by up to g_w δ, so each tolerance is an allowed error over a
gain.
"""

from dataclasses import replace
from math import floor, log10, sqrt

import numpy as np

from parlqcd.dirac.quark import Quarks
from parlqcd.lattice.geometry import TIME, Lattice
from parlqcd.trlog.bilinears import Quadrature

#: The tolerance of a fine solve lies between rounding and the default accuracy.
_FINE_RANGE = 1e-13, 1e-3
#: A solve's true error over its tolerance, which is a bound. It was 0.001 to 0.022 on 4⁴, 4³×8 and 8³×4.
_TRUE_ERROR = 0.02
#: What that error may be in ln R̂_B for a coarse solve. An estimate then has an eighth of a fine solve.
#: Halving it would save half of that, and cost every coarse solve a tenth more.
_COARSE_ERROR = 0.03
#: Relative to |η|²: the loosest tolerance, whose error is still far below one noise's, and the tightest in
#: single precision, which was seen to meet a third of it.
_LOOSEST, _TIGHTEST_SINGLE = 1e-3, 3e-6
#: The rounding error of a Padé-Z₂ harmonic for each spatial site.
ROUNDING_EACH_SITE = 6e-15


def total_power(quarks: Quarks) -> float:
    """The sum of the powers of det A. Every numerical error enters x this many times."""
    return sum(power for _, power in quarks)


def slice_norm(quarks: Quarks, lattice: Lattice) -> int:
    """|η|² for one time slice of a noise."""
    return quarks[0][0].components * lattice.spatial_volume // 2


def pilot_quadrature(
    spectrum: tuple[float, float], quarks: Quarks, lattice: Lattice, single: bool
) -> Quadrature:
    """The loosest kind of Padé-Z₂ solve, which still resolves the h₁ of static quarks."""
    norm = slice_norm(quarks, lattice)
    resolving = norm * _static_mode(quarks, lattice) / sqrt(lattice.spatial_volume)
    tolerance = max(_FINE_RANGE[0], min(_LOOSEST * norm, resolving))
    return Quadrature(*spectrum, tolerance, None, single and tolerance >= _TIGHTEST_SINGLE * norm)


def fine_tolerance(accuracy: float, gain: float) -> float:
    """A fine solve may take a third of the `accuracy` of ln R_B, which its error reaches with this `gain`."""
    return _rounded(np.clip(accuracy / 3 / gain, *_FINE_RANGE))


def coarse_quadrature(
    gain: float, pilot: Quadrature, fine: Quadrature, norm: int
) -> tuple[Quadrature, float]:
    """That of a coarse solve, and about how much a `fine` solve then corrects in ln R̂_B."""
    wanted = _COARSE_ERROR / _TRUE_ERROR / gain
    tolerance = _rounded(np.clip(wanted, fine.tolerance, max(fine.tolerance, pilot.tolerance)))
    single = pilot.single and tolerance >= _TIGHTEST_SINGLE * norm
    return replace(pilot, tolerance=tolerance, single=single), max(
        _COARSE_ERROR, _TRUE_ERROR * tolerance * gain
    )


def boundary_residual(quarks: Quarks, lattice: Lattice, accuracy: float) -> float:
    """The relative residual of the boundary matrix's solves, which is about its absolute error."""
    return max(1e-14, accuracy / total_power(quarks) * min(0.01, 2 * _static_mode(quarks, lattice)))


def mode_residual(accuracy: float, fugacity: float) -> float:
    """How well the leading modes must be converged. The residual acts as an error of that size in h₁."""
    return accuracy / (3 * fugacity)


def _static_mode(quarks: Quarks, lattice: Lattice) -> float:
    """|λ| of static quarks, which others exceed. It falls fast with the mass and N_t, as errors must."""
    return sum(power * quark.static_mode(lattice.size[TIME]) for quark, power in quarks) / total_power(quarks)


def _rounded(tolerance: float) -> float:
    """Down to a quarter power of ten, so that rounding errors do not change it."""
    return 10 ** (floor(4 * log10(tolerance) + 1e-9) / 4)
