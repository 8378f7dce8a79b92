"""Tunes the baryon weight while the chain thermalises.

Each estimate tells what it would have needed: how many noises, how many harmonics, what tolerance. The
weight takes the median of these needs, since a mean would be ruled by the rare fields with R_B near zero.
"""

from dataclasses import astuple, dataclass, replace
from math import ceil, e, floor, log10
from typing import Any

import numpy as np

from parlqcd.lattice.geometry import TIME, Lattice
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.sampling.configuration import Configuration
from parlqcd.sampling.parameters import ProjectionParameters
from parlqcd.sampling.projection import BaryonProjection, Projected
from parlqcd.sampling.tuning import Notes, Outcome, Rule, Schedule, Tuned, remember
from parlqcd.trlog.bilinears import Quadrature
from parlqcd.trlog.exponential import Recipe
from parlqcd.trlog.noisy import NoisyTrace, Quarks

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


def fit_centre(needs: list[Needs], lattice: Lattice, quarks: Quarks) -> float:
    """c in x(θ) ≈ 2c Re(P e^{iθ}) + const. The leading order in κ counts as one more field."""
    leading = 12 * lattice.spatial_volume * sum(p * (2 * kappa) ** lattice.size[TIME] for kappa, p in quarks)
    typical = 1 / (9 * lattice.spatial_volume)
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


@dataclass(frozen=True)
class ProjectionRule(Rule):
    """The centre factor and the recipe, from the needs of the later two thirds of the estimates so far."""

    projection: BaryonProjection
    schedule: Schedule

    def prepare(self, step: int, configuration: Configuration, tuned: Tuned, notes: Notes) -> Tuned:
        if not self.schedule.retunes(step):
            return tuned
        projection, given, spectrum = self.projection, self.projection.parameters, None
        if projection.bilinears:
            trace = NoisyTrace(projection.bilinears, configuration.links, projection.quarks)
            spectrum = trace.spectrum(Stream(projection.seed, Purpose.SPECTRUM, step))
        rows: list[Any] = notes["needs"]
        needs = [Needs(*row) for row in rows[len(rows) // 3 :]]
        if not needs:
            trial = projection.weight(0.0, choose_recipe([], spectrum, given) if spectrum else None)
            needs = [needs_of(trial(configuration, 0), given)]
        lattice = projection.layout.lattice
        centre = fit_centre(needs, lattice, projection.quarks) if given.centre is None else given.centre
        return replace(
            tuned, centre=centre, recipe=choose_recipe(needs, spectrum, given) if spectrum else None
        )

    def learn(self, outcome: Outcome, tuned: Tuned, notes: Notes) -> Tuned:
        if estimate := outcome.estimates.get(self.projection):
            remember(notes["needs"], *astuple(needs_of(estimate, self.projection.parameters)))
        return tuned

    def report(self, tuned: Tuned) -> dict[str, Any]:
        projection, values = self.projection, dict[str, Any]()
        if tuned.centre is not None:
            values |= {"projection.sectors": projection.sectors, "projection.centre": tuned.centre}
        if projection.bilinears:
            values["estimator.batch"] = projection.bilinears.batch
        if recipe := tuned.recipe:
            quadrature = recipe.quadrature
            values |= {
                f"projection.{name}": getattr(recipe, name) for name in ("flavours", "pilots", "harmonics")
            }
            values["projection.pade_order"] = quadrature.pade(max(projection.quarks)[0]).order
            values["projection.tolerance"] = quadrature.tolerance
            values |= {"spectrum.lowest": quadrature.lowest, "spectrum.highest": quadrature.highest}
        return values
