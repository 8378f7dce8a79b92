"""Unbiased estimates of e^{x(θ)} that are good enough for R_B, on any field and at any B.

Each field is surveyed once, and gets the modes and the noises that it needs. If that is too much work, a
small box takes an exact determinant instead, and a large one ends the run.
"""

from dataclasses import dataclass
from math import inf, log, sqrt
from typing import Any

import numpy as np

from parlqcd.errors import NumericalError
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.parallel.communicator import Communicator
from parlqcd.parallel.groups import follow
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.sampling.tuned import Calibration
from parlqcd.sampling.weights.recipes import (
    boundary_tolerance,
    choose_recipe,
    noisy_work,
    pilot_solve,
)
from parlqcd.sampling.weights.survey import Survey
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
#: In solver iterations, the work of one estimate that is always granted, and the most on a large box. A
#: small one switches at this multiple of the exact determinant's work.
_GRANTED, _MOST, _OVER_EXACT = 1e5, 2e7, 3
_MOST_MODES = 500
_CALIBRATION_NOISES = 32


@dataclass(frozen=True)
class Preparation:
    """All about one field that does not depend on ξ. With no `recipe`, it takes an exact determinant."""

    survey: Survey
    recipe: Recipe | None
    #: The number of pilots, and the work of one estimate in solver iterations.
    pilots: int
    work: float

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
        self._single = chain.single_estimator(layout.lattice.volume)
        tolerance = boundary_tolerance(quarks, layout.lattice, self._given.accuracy)
        single = self._single and tolerance > 5e-6
        matrices = {quark: BoundaryMatrix(layout, quark, tolerance, most, single) for quark, _ in quarks}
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

    def prepare(self, links: np.ndarray, calibration: Calibration, baryons: int) -> Preparation:
        """For folded links that no longer change."""
        given, lattice, quark = self._given, self._layout.lattice, self._chain.action.quark
        costs = quark.work(lattice.size, calibration.lowest)
        loosest = self._loosest((calibration.lowest, calibration.highest))
        trace = NoisyTrace(self.bilinears, links, self._chain.action.all_quarks)
        survey = Survey(trace, self._runs, 3 * baryons, loosest, calibration.variance, self._chain.seed)
        survey.add_pilots(given.pilots or 0)
        survey.take_modes(given.accuracy, min(_MOST_MODES, max(8, lattice.spatial_volume * 2 // 3)))

        small = quark.reduced_bytes(lattice.size) <= _SMALL_BOX
        # The paper's series is asked for to see how it fares, so it is not given up as early.
        most = max(_GRANTED, _OVER_EXACT * costs.exact) if small and not given.flavours else _MOST
        while True:
            recipe = lattice.comm.on_root(choose_recipe, survey, loosest, given, costs, lattice)
            work = noisy_work(recipe, costs, lattice) if recipe else inf
            if not recipe or work > most:
                break
            pilots = lattice.comm.broadcast(_pilots(survey, recipe) if given.pilots is None else given.pilots)
            harmonics = 1 if given.harmonics else recipe.kept
            if pilots <= survey.pilots and harmonics <= survey.pilot_harmonics:
                return Preparation(survey, recipe, pilots and survey.pilots, work)
            survey.add_pilots(pilots, harmonics)
        if small:
            return Preparation(survey, None, 0, 0.0)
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
    return max(2, pilots_for(variance / 2, recipe.terms))
