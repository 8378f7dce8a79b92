"""Chooses how the noisy projection is estimated.

Each estimate tells what it would have needed: how many noises, how many harmonics, what tolerance. The
recipe takes the median of these needs, since a mean would be ruled by the rare fields with R_B near zero.
"""

from dataclasses import astuple, dataclass, replace
from math import ceil, e, floor, log10, sqrt

import numpy as np

from parlqcd.lattice.geometry import TIME, Lattice
from parlqcd.sampling.parameters import ProjectionParameters
from parlqcd.sampling.sectors import Sectors
from parlqcd.trlog.bilinears import Quadrature
from parlqcd.trlog.exponential import Coarse, Recipe

#: The variance of ln R̂_B to aim for. It gives a noise acceptance near 0.85.
_VARIANCE = 0.08
_FLAVOURS, _FEWEST_HARMONICS, _TOLERANCE = (3, 2000), 3, (1e-13, 1e-5)
#: What a flavour's series is worth in terms, of which the first counts most.
_TERMS, _MOST_REINFORCED = 1.3, 16
#: What skipping fine solves may add to that variance. They are skipped only on the word of so many estimates.
_SKIPPING, _WITNESSES = 0.01, 8
#: What the bounds may allow a coarse solve to miss of R_B: by dropped harmonics, and by stopping early.
#: The second bound is some hundred times the true error.
_COARSE_TRUNCATION, _COARSE_SOLVER = 0.5, 5.0
#: Relative to |η|²: the loosest coarse tolerance, and the tightest that single precision meets.
_LOOSEST, _SINGLE = 1e-3, 1e-5


@dataclass(frozen=True)
class Needs:
    """What one noisy estimate says about the settings."""

    #: Of ln R̂_B from one noise, and the mean square of what a fine solve corrects in it.
    variance: float
    correction: float
    harmonics: float
    tolerance: float
    coarse_harmonics: float
    coarse_tolerance: float
    #: The harmonics for a tenth of the accuracy.
    tail_harmonics: float

    @classmethod
    def of(cls, sectors: Sectors, quarks: int, accuracy: float) -> "Needs":
        """The settings at which R_B and its neighbours would have had this relative `accuracy`."""
        made, around = sectors.exponential.solves, (quarks - 3, quarks, quarks + 3)
        assert made
        noises = made.fine if made.coarse is None else made.coarse
        variance = sectors.mean_square(quarks, noises - noises.mean(axis=0)) / max(1 - 1 / len(noises), 0.5)
        correction = 0.0 if made.corrections is None else sectors.mean_square(quarks, made.corrections)
        fine = _resolution(sectors, around, _FEWEST_HARMONICS, accuracy, accuracy)
        return cls(
            variance,
            correction,
            *fine,
            *_resolution(sectors, (quarks,), 2, _COARSE_TRUNCATION, _COARSE_SOLVER),
            sectors.harmonics_for(around, _FEWEST_HARMONICS, 10 * accuracy),
        )


def _resolution(
    sectors: Sectors, quarks: tuple[int, ...], harmonics: int, truncation: float, solver: float
) -> tuple[int, float]:
    """The fewest harmonics and the loosest tolerance that keep these two relative errors of all `quarks`."""
    harmonics = sectors.harmonics_for(quarks, harmonics, truncation)
    return harmonics, min(solver * sectors.size(n) / sectors.solver_error(n, harmonics, 1.0) for n in quarks)


def choose_recipe(
    needs: list[Needs],
    spectrum: tuple[float, float],
    given: ProjectionParameters,
    lattice: Lattice,
    mixed: bool,
) -> Recipe:
    """The user's settings, or else those needed. With no `needs`, a trial that measures them."""
    typical = (
        Needs(*np.median([astuple(n) for n in needs], axis=0))
        if needs
        else Needs(0.8, 0, 6, 1e-10, 1, 1e-2, 6)
    )
    variance = min(typical.variance, _FLAVOURS[1] * _VARIANCE)
    # At large B the mean error comes from the few fields whose harmonics fall slowly.
    tail = np.quantile([n.tail_harmonics for n in needs or [typical]], 0.95, method="lower")
    harmonics = given.harmonics or ceil(max(typical.harmonics, tail))
    tolerance = given.tolerance or _rounded(np.clip(typical.tolerance, *_TOLERANCE))
    quadrature = Quadrature(*spectrum, tolerance, given.pade_order)
    if given.one_level or (given.coarse_noises is None and not needs):
        flavours = given.flavours or max(_FLAVOURS[0], ceil(variance / _VARIANCE / (e - 1)))
        return Recipe(
            flavours, max(2, flavours // 2) if given.pilots is None else given.pilots, harmonics, quadrature
        )

    # Few flavours mean few fine solves, but need a better pilot, and leave the corrections less averaged.
    flavours = given.flavours or ceil(
        max(sqrt(variance / 1.5), min(typical.correction, variance) / _VARIANCE, 1)
    )
    pilots = max(2, ceil(5 * variance / sqrt(flavours))) if given.pilots is None else given.pilots
    noises = given.coarse_noises or max(1, round(variance / _VARIANCE / (_TERMS * flavours)))
    norm = 6 * lattice.spatial_volume
    loose = _rounded(np.clip(typical.coarse_tolerance, tolerance, max(tolerance, _LOOSEST * norm)))
    coarse = Coarse(
        noises, min(harmonics, ceil(typical.coarse_harmonics)), loose, mixed and loose >= _SINGLE * norm
    )
    return Recipe(flavours, pilots, harmonics, quadrature, coarse)


def skipping(recipe: Recipe, needs: list[Needs], given: ProjectionParameters) -> Recipe:
    """The recipe with no more fine solves than the corrections call for."""
    corrections = [n.correction for n in needs if n.correction]
    share = 1.0
    if len(corrections) >= _WITNESSES:
        typical = float(np.median(corrections))
        share = ceil(10 * typical / (typical + _SKIPPING)) / 10
    return replace(recipe, coarse=replace(recipe.coarse, fine_share=given.fine_share or share))


def sensitivity_served(recipe: Recipe, needs: list[Needs], sensitivities: list[float]) -> float:
    """The sensitivity of a field on which a two-level recipe just meets its variance."""
    per_noise = np.median([n.variance / s for n, s in zip(needs, sensitivities, strict=True)])
    served = _VARIANCE * _TERMS * recipe.flavours * (1 + recipe.coarse.noises) / per_noise
    return float(max(served, np.median(sensitivities)))


def reinforced(recipe: Recipe, factor: float) -> Recipe:
    """The recipe for a field with `factor` times the variance.

    Near P = 0 and between the centre sectors, R_B is a small difference of large terms. With the usual
    noises its estimate would now and then be a thousand times too large, and hold the chain for as long.
    """
    times = min(max(1, round(factor)), _MOST_REINFORCED)
    return replace(recipe, flavours=times * recipe.flavours, pilots=times * recipe.pilots)


def _rounded(tolerance: float) -> float:
    """Down to a half power of ten, so that rounding errors do not change it."""
    return 10 ** (floor(2 * log10(tolerance) + 1e-9) / 2)


def cost(recipe: Recipe | None, lattice: Lattice) -> float:
    """Roughly, the work of a step's weights in solver iterations. Unlike a time, it is reproducible."""
    if recipe is None:
        return 8 * lattice.spatial_volume**2
    coarse, terms = recipe.coarse, (e - 1) * recipe.flavours
    cheap = recipe.pilots + (terms * (1 + coarse.noises) if coarse.noises else 0)
    near = cheap * (2 * coarse.harmonics + 1) * (7 if coarse.single else 12)
    return 2 * lattice.size[TIME] * (coarse.fine_share * terms * (2 * recipe.harmonics + 1) * 36 + near)
