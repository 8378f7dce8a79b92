"""Unbiased estimates of e^{x(θ)} that are good enough for R_B, on any field and at any B.

Each field is surveyed once, and gets the modes and the noises that it needs. If that is too much work, a
small box takes an exact determinant instead, and a large one ends the run.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import log, sqrt
from typing import Any

import numpy as np

from parlqcd.errors import NumericalError
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.parallel.communicator import Communicator
from parlqcd.parallel.groups import follow
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.sampling.tuned import FIRST_VARIANCE, Calibration
from parlqcd.sampling.weights.recipes import (
    boundary_tolerance,
    choose_recipe,
    pilot_solve,
)
from parlqcd.sampling.weights.survey import Survey
from parlqcd.sampling.weights.work import SINGLE_RESIDUAL, Costs, Effort, exact_work
from parlqcd.trlog.bilinears import Bilinears, Quadrature
from parlqcd.trlog.estimator import Recipe
from parlqcd.trlog.exponential import Exponential
from parlqcd.trlog.harmonics import angles, harmonics_of
from parlqcd.trlog.modes.boundary import BoundaryMatrix
from parlqcd.trlog.modes.leading import BoundaryNoises
from parlqcd.trlog.noisy_trace import NoisyTrace
from parlqcd.trlog.stochastic_series import pilots_for

#: A box is small if its exact determinant fits into this memory.
_SMALL_BOX = 2 * 2**30
#: In solver iterations, the most work of one estimate on a large box: several hours on 16³×4.
_MOST = 2e7
#: Where the input asks for noisy estimates, a small box grants each quark this work, or this multiple of an
#: exact one's.
_GRANTED, _OVER_EXACT = 1e5, 3
#: Their search keeps five vectors for each, and diagonalises a matrix of that order.
_MOST_MODES = 500
#: They give a variance to 18%.
_CALIBRATION_NOISES = 32


@dataclass(frozen=True)
class Preparation:
    """All about one field that does not depend on ξ. With no `recipe`, it takes an exact determinant."""

    survey: Survey
    recipe: Recipe | None
    pilots: int
    #: What the field would have cost with another variance to aim for.
    effort: Callable[[float], Effort]

    def estimate(self, count: int, noise: int) -> Exponential:
        """For the noise ξ = `noise`, with `count` angles on the unit circle."""
        assert self.recipe
        return self.survey.estimator(self.recipe, self.survey.pilot if self.pilots else None, count, noise)

    def settings(self) -> dict[str, Any]:
        """The recipe, under the names of its input keys where it has any."""
        if not (recipe := self.recipe):
            return {}
        fine, quarks = recipe.fine.quadrature, self.survey.estimator.trace.quarks
        each = max(1, recipe.noises) if recipe.kept else recipe.boundary_noises
        return {
            "projection.flavours": recipe.terms if recipe.fractional else 1,
            "projection.pilots": self.pilots,
            "projection.harmonics": recipe.fine.harmonics,
            "projection.coarse_noises": max(0, recipe.noises - 1),
            "projection.fine_share": float(recipe.fine_share) if recipe.noises else 1.0,
            "projection.pade_order": max(fine.pade(quark.spectral_bound()).order for quark, _ in quarks),
            "projection.tolerance": fine.tolerance,
            "coarse.harmonics": recipe.coarse.harmonics,
            "coarse.tolerance": recipe.coarse.quadrature.tolerance,
            "estimator.noises": recipe.mean_terms * each + self.pilots,
            "guide.sensitivity": self.survey.sensitivity.variances[0],
            "estimator.modes": self.survey.modes,
        }


class NoisyProjection:
    """The solvers of the noisy estimator."""

    def __init__(self, layout: Layout, chain: ChainParameters, peers: Communicator | None) -> None:
        assert chain.projection
        self._layout, self._chain, self._given = layout, chain, chain.projection
        quarks, most = chain.action.all_quarks, chain.solver.max_iterations
        self.bilinears = Bilinears(layout, most, self._given.subtraction, peers, self._given.dilution)
        self._single = chain.solver.mixed(layout.lattice.volume)
        self._residual = tolerance = boundary_tolerance(quarks, layout.lattice, self._given.accuracy)
        single = self._single and tolerance > SINGLE_RESIDUAL
        matrices = {quark: BoundaryMatrix(layout, quark, tolerance, most, single) for quark, _ in quarks}
        self._small = chain.action.quark.reduced_bytes(layout.lattice.size) <= _SMALL_BOX
        #: Whether exact determinants may take its place wherever they are cheaper.
        self.optional = self._small and not (self._given.estimator or self._given.noise_keys)
        self._runs = BoundaryNoises(matrices, self.bilinears.peers)

    def follow(self) -> None:
        """On a group that only shares the solves: make those that the leader orders."""
        follow(self.bilinears.peers, self.bilinears, self._runs)

    def calibrate(self, links: np.ndarray, step: int, earlier: Calibration | None = None) -> Calibration:
        """From a field, and half from an `earlier` calibration."""
        trace, seed = NoisyTrace(self.bilinears, links, self._chain.action.all_quarks), self._chain.seed
        spectrum = trace.spectrum(Stream(seed, Purpose.SPECTRUM, step))
        count = _CALIBRATION_NOISES // (2 if earlier else 1)
        noises = [Stream(seed, Purpose.COARSE_NOISE, step, i) for i in range(count)]
        samples = trace.sample(noises, angles(3), self._loosest(spectrum))
        variance = float(np.var(harmonics_of(samples), ddof=1))
        if not earlier:
            return Calibration(*spectrum, variance)
        # A field with a low mode has several times the usual variance, and must not set it for all.
        lowest, highest = sqrt(spectrum[0] * earlier.lowest), max(spectrum[1], earlier.highest)
        return Calibration(lowest, highest, 2 / (1 / variance + 1 / earlier.variance))

    def _loosest(self, spectrum: tuple[float, float]) -> Quadrature:
        return pilot_solve(spectrum, self._chain.action.all_quarks, self._layout.lattice, self._single)

    def prepare(
        self, links: np.ndarray, calibration: Calibration, baryons: int, variance: float = FIRST_VARIANCE
    ) -> Preparation:
        """For folded links that no longer change. ln R̂_B gets this `variance`, or the input's."""
        given, lattice, quarks = self._given, self._layout.lattice, self._chain.action.all_quarks
        loosest = self._loosest((calibration.lowest, calibration.highest))
        costs, exact = Costs(quarks, lattice, loosest, self._residual), exact_work(quarks, lattice)
        trace = NoisyTrace(self.bilinears, links, quarks)
        survey = Survey(trace, self._runs, 3 * baryons, loosest, calibration, self._chain.seed)
        survey.add_pilots(given.pilots or 0)
        survey.take_modes(given.accuracy, min(_MOST_MODES, max(8, lattice.spatial_volume * 2 // 3)))

        # The paper's series is asked for to see how it fares, so it is not given up as early.
        granted = max(_GRANTED * len(quarks), _OVER_EXACT * exact)
        most = granted if self._small and not given.flavours else _MOST
        most = exact if self.optional else most

        def affordable(variance: float) -> Recipe | None:
            recipe = lattice.comm.on_root(choose_recipe, survey, given, given.variance or variance, costs)
            return recipe if recipe and costs.estimate(recipe) <= most else None

        def effort(variance: float) -> Effort:
            looked = costs.survey(survey.pilots, survey.pilot_harmonics, survey.solves)
            if not (recipe := affordable(variance)):
                return Effort(looked + exact)
            return Effort(looked + costs.estimate(recipe), costs.estimate(recipe), recipe.variance)

        while recipe := affordable(variance):
            pilots = lattice.comm.broadcast(_pilots(survey, recipe) if given.pilots is None else given.pilots)
            harmonics = 1 if given.harmonics else recipe.kept
            if pilots <= survey.pilots and harmonics <= survey.pilot_harmonics:
                return Preparation(survey, recipe, pilots and survey.pilots, effort)
            survey.add_pilots(pilots, harmonics)
        if self._small:
            return Preparation(survey, None, 0, effort)
        raise NumericalError(
            f"a field at B = {baryons} is too hard for the noisy estimator: it has μ_B/T near "
            f"{3 * log(survey.sensitivity.fugacity):.1f}, and with {survey.modes} quark modes taken exactly "
            "the rest still needs too many noises. Use a smaller B, or on a box that fits into the memory of "
            'one rank, projection.estimator = "exact"'
        )


def _pilots(survey: Survey, recipe: Recipe) -> int:
    variance = survey.log_variance(1 if recipe.fractional else max(1, recipe.kept))
    if recipe.fractional:  # Their series need a far better pilot.
        return max(2, min(1000, round(5 * variance / recipe.terms**0.5)))
    return max(1, pilots_for(variance / 2, recipe.terms))
