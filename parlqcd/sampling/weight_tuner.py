"""Tunes the baryon weight while the chain thermalises.

Each estimate tells what it would have needed: how many noises, how many harmonics, what tolerance. The
weight takes the median of these needs, since a mean would be ruled by the rare fields with R_B near zero.
"""

from dataclasses import dataclass
from math import ceil, e, floor, log10

import numpy as np

from parlqcd.lattice.geometry import TIME, Lattice
from parlqcd.sampling.parameters import ProjectionParameters
from parlqcd.sampling.projection import Projected
from parlqcd.trlog.bilinears import Quadrature
from parlqcd.trlog.exponential import Recipe

#: The variance of ln R̂_B to aim for. It gives a noise acceptance near 0.85.
_VARIANCE = 0.08
_FLAVOURS, _HARMONICS, _TOLERANCE = (3, 2000), (3, 40), (1e-13, 1e-6)


@dataclass(frozen=True)
class Needs:
    """What one estimate says about the settings."""

    #: Re(c₁ P*) and |P|², for the fit of c₁ = c·P.
    overlap: float
    norm: float
    variance: float
    harmonics: int
    tolerance: float


def needs_of(estimate: Projected, parameters: ProjectionParameters) -> Needs:
    """The settings at which R_B and its neighbours would have had `parameters.accuracy`."""
    sectors, quarks, polyakov = estimate.sectors, estimate.quarks, estimate.polyakov
    allowed = {n: parameters.accuracy * sectors.size(n) for n in (quarks - 3, quarks, quarks + 3)}
    harmonics = _HARMONICS[0]
    while harmonics < _HARMONICS[1] and any(
        sectors.truncation_error(n, harmonics) > max(error, sectors.solver_error(n, harmonics, _TOLERANCE[0]))
        for n, error in allowed.items()
    ):
        harmonics += 1
    return Needs(
        overlap=float((sectors.exponential.harmonics[:, 0].mean() * polyakov.conjugate()).real),
        norm=abs(polyakov) ** 2,
        variance=sectors.noise_variance(quarks),
        harmonics=harmonics,
        tolerance=min(error / sectors.solver_error(n, harmonics, 1.0) for n, error in allowed.items()),
    )


def fit_centre(needs: list[Needs], lattice: Lattice, kappa: float) -> float:
    """c in x(θ) ≈ 2c Re(P e^{iθ}) + const. The leading order in κ counts as one more field."""
    leading, typical = (
        12 * lattice.spatial_volume * (2 * kappa) ** lattice.size[TIME],
        1 / (9 * lattice.spatial_volume),
    )
    return (sum(n.overlap for n in needs) + leading * typical) / (sum(n.norm for n in needs) + typical)


def choose_recipe(needs: list[Needs], spectrum: tuple[float, float], given: ProjectionParameters) -> Recipe:
    """The user's settings, or else those needed. With no `needs`, a trial that measures them."""
    flavours, harmonics, tolerance = 6, 6, 1e-10
    if needs:
        flavours = ceil(np.clip(np.median([n.variance for n in needs]) / _VARIANCE / (e - 1), *_FLAVOURS))
        harmonics = ceil(np.median([n.harmonics for n in needs]))
        tolerance = 10 ** (
            floor(2 * log10(np.clip(np.median([n.tolerance for n in needs]), *_TOLERANCE))) / 2
        )
    flavours = given.flavours or flavours
    return Recipe(
        flavours=flavours,
        pilots=max(2, flavours // 2) if given.pilots is None else given.pilots,
        harmonics=given.harmonics or harmonics,
        quadrature=Quadrature(*spectrum, given.tolerance or tolerance, given.pade_order),
    )
