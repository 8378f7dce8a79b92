"""Tunes the baryon weight and its guide while the chain thermalises."""

from dataclasses import astuple, dataclass, replace
from math import sqrt
from typing import Any

import numpy as np

from parlqcd.lattice.geometry import TIME
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.sampling.configuration import Configuration
from parlqcd.sampling.guide import Guide
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.sampling.projection import BaryonProjection, Projected
from parlqcd.sampling.recipes import Needs, choose_recipe, sensitivity_served, skipping
from parlqcd.sampling.tuning import Notes, Outcome, Rule, Schedule, Tuned, remember
from parlqcd.trlog.exponential import Recipe
from parlqcd.trlog.noisy import NoisyTrace


@dataclass(frozen=True)
class ProjectionRule(Rule):
    """The centre factor, the guide and the recipe, from the later two thirds of the estimates so far."""

    projection: BaryonProjection
    chain: ChainParameters

    def begin(self, tuned: Tuned) -> Tuned:
        # The guide acts from the start, since the weight would never let go of a field far from its peak.
        return replace(tuned, guide=self._model([]) if self.chain.guided else None)

    def prepare(self, step: int, configuration: Configuration, tuned: Tuned, notes: Notes) -> Tuned:
        if not Schedule(self.chain.thermalization).retunes(step):
            return tuned
        projection, spectrum = self.projection, None
        if projection.bilinears:
            trace = NoisyTrace(projection.bilinears, configuration.links, projection.quarks)
            spectrum = trace.spectrum(Stream(projection.seed, Purpose.SPECTRUM, step))
        rows = notes["projection"][len(notes["projection"]) // 3 :]
        rows = rows or [self._row(projection.weight(0.0, self._recipe([], spectrum))(configuration, 0))]
        model, recipe, given = self._model(rows), self._recipe(rows, spectrum), projection.parameters
        tuned = replace(tuned, centre=model.centre, guide=model if self.chain.guided else None, recipe=recipe)
        if not (recipe and recipe.coarse.noises):
            return tuned
        if tuned.guide and given.flavours is None and given.pilots is None:
            sensitivities = [model.sensitivity(complex(*row[:2])) for row in rows]
            tuned = replace(tuned, sensitivity=sensitivity_served(recipe, _needs(rows), sensitivities))
        # Thermalization learns from every fine solve, so it skips none.
        last = step == self.chain.thermalization
        return replace(tuned, recipe=skipping(recipe, _needs(rows), given)) if last else tuned

    def learn(self, outcome: Outcome, tuned: Tuned, notes: Notes) -> Tuned:
        if estimate := outcome.estimates.get(self.projection):
            remember(notes["projection"], *self._row(estimate))
        return tuned

    def _row(self, estimate: Projected) -> list[float]:
        """The real and imaginary parts of P and of c₁, and then the `Needs` of a noisy estimate."""
        sectors, polyakov = estimate.sectors, estimate.polyakov
        first = complex(sectors.exponential.harmonics[:, 0].mean())
        row = [polyakov.real, polyakov.imag, first.real, first.imag]
        if self.projection.bilinears:
            row += map(
                float, astuple(Needs.of(sectors, estimate.quarks, self.projection.parameters.accuracy))
            )
        return row

    def _model(self, rows: list[list[float]]) -> Guide:
        """The fit of c₁ = c·P. The leading order in κ, with a spread of a third, counts as one more field."""
        lattice, given = self.projection.layout.lattice, self.projection.parameters
        hops = sum(power * (2 * kappa) ** lattice.size[TIME] for kappa, power in self.projection.quarks)
        leading, typical = 12 * lattice.spatial_volume * hops, 1 / (9 * lattice.spatial_volume)
        prior = [typical, leading * typical, 1.1 * leading**2 * typical]
        products = [(x * x + y * y, u * x + v * y, u * u + v * v) for x, y, u, v, *_ in rows]
        norm, overlap, square = map(float, np.mean([prior, *products], axis=0))
        slope = overlap / norm
        centre = slope if given.centre is None else given.centre
        return Guide(3 * abs(given.baryon_number), slope, sqrt(square - slope * overlap), centre)

    def _recipe(self, rows: list[list[float]], spectrum: tuple[float, float] | None) -> Recipe | None:
        if not spectrum:
            return None
        lattice = self.projection.layout.lattice
        mixed = self.chain.solver.mixed(lattice.volume)
        return choose_recipe(_needs(rows), spectrum, self.projection.parameters, lattice, mixed)

    def report(self, tuned: Tuned) -> dict[str, Any]:
        projection, values = self.projection, dict[str, Any]()
        if tuned.centre is not None:
            values |= {"projection.sectors": projection.sectors, "projection.centre": tuned.centre}
        if tuned.guide:
            values |= {"guide.slope": tuned.guide.slope, "guide.spread": tuned.guide.spread}
        if tuned.sensitivity:
            values["guide.sensitivity"] = tuned.sensitivity
        if projection.bilinears:
            values["estimator.batch"] = projection.bilinears.batch
        if recipe := tuned.recipe:
            quadrature = recipe.quadrature
            values |= {
                f"projection.{name}": getattr(recipe, name) for name in ("flavours", "pilots", "harmonics")
            }
            values["projection.coarse_noises"] = recipe.coarse.noises
            values["projection.fine_share"] = recipe.coarse.fine_share
            values |= {
                "coarse.harmonics": recipe.coarse.harmonics,
                "coarse.tolerance": recipe.coarse.tolerance,
            }
            values["projection.pade_order"] = quadrature.pade(max(projection.quarks)[0]).order
            values["projection.tolerance"] = quadrature.tolerance
            values |= {"spectrum.lowest": quadrature.lowest, "spectrum.highest": quadrature.highest}
        return values


def _needs(rows: list[list[float]]) -> list[Needs]:
    return [Needs(*row[4:]) for row in rows]
