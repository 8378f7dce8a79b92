"""Unbiased estimates of e^{x(θ)} that are good enough for R_B, on any field and at any B.

Each field gets one pilot, and from it the modes and the noises that it needs. If that is too much work, a
small box takes an exact determinant instead, and a large one ends the run.
"""

from collections.abc import Callable, Sequence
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
from parlqcd.sampling.weights.noisy.allocation import Allocator
from parlqcd.sampling.weights.noisy.pilot import Pilot
from parlqcd.sampling.weights.noisy.prescribed import PrescribedAllocator
from parlqcd.sampling.weights.noisy.tolerances import boundary_residual, pilot_quadrature
from parlqcd.sampling.weights.noisy.work import SINGLE_RESIDUAL, Costs, Effort, exact_work
from parlqcd.trlog.bilinears import Bilinears, Quadrature
from parlqcd.trlog.estimator import Allocation
from parlqcd.trlog.exponential import Exponential
from parlqcd.trlog.harmonics import angles, harmonics_of
from parlqcd.trlog.modes.boundary import BoundaryMatrix
from parlqcd.trlog.modes.leading import BoundaryNoises
from parlqcd.trlog.noisy_trace import NoisyTrace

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
class FieldEstimator:
    """All about one field that does not depend on ξ. With no `allocation`, it takes an exact determinant."""

    pilot: Pilot
    allocation: Allocation | None
    #: The pilot noises in x̄, which may be none.
    pilots: int
    #: What the field would have cost with another variance to aim for.
    effort: Callable[[float], Effort]

    def estimate(self, count: int, noise: int) -> Exponential:
        """For the noise ξ = `noise`, with `count` angles on the unit circle."""
        assert self.allocation
        return self.pilot.estimator(
            self.allocation, self.pilot.harmonics if self.pilots else None, count, noise
        )

    def settings(self) -> dict[str, Any]:
        """The allocation, under the names of its input keys where it has any."""
        if not (allocation := self.allocation):
            return {}
        pade, quarks = allocation.pade, self.pilot.estimator.trace.quarks
        each = max(1, pade.coarse_noises) if pade.harmonics else allocation.boundary.noises
        return {
            "projection.pilots": self.pilots,
            "projection.harmonics": pade.resolved,
            "projection.coarse_noises": max(0, pade.coarse_noises - 1),
            "projection.fine_share": float(pade.fine_probability) if pade.coarse_noises else 1.0,
            "projection.pade_order": max(pade.fine.pade(quark.spectral_bound()).order for quark, _ in quarks),
            "projection.tolerance": pade.fine.tolerance,
            "coarse.harmonics": pade.resolved,
            "coarse.tolerance": pade.coarse.tolerance,
            "estimator.noises": allocation.series.mean_terms * each + self.pilots,
            "guide.sensitivity": self.pilot.sensitivity.variance_gains[0],
            "estimator.modes": self.pilot.modes,
        }


class NoisyProjection:
    """The solvers of the noisy estimator."""

    def __init__(self, layout: Layout, chain: ChainParameters, peers: Communicator | None) -> None:
        assert chain.projection
        self._layout, self._chain, self._given = layout, chain, chain.projection
        quarks, most = chain.action.all_quarks, chain.solver.max_iterations
        self.bilinears = Bilinears(layout, most, self._given.subtraction, peers, self._given.dilution)
        self._single = chain.solver.mixed(layout.lattice.volume)
        self._residual = tolerance = boundary_residual(quarks, layout.lattice, self._given.accuracy)
        single = self._single and tolerance > SINGLE_RESIDUAL
        matrices = {quark: BoundaryMatrix(layout, quark, tolerance, most, single) for quark, _ in quarks}
        self._small = chain.action.quark.reduced_bytes(layout.lattice.size) <= _SMALL_BOX
        #: Whether exact determinants may take its place wherever they are cheaper.
        self.optional = self._small and not (self._given.estimator or self._given.noise_keys)
        self._allocator = PrescribedAllocator if self._given.is_prescribed else Allocator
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
        return pilot_quadrature(spectrum, self._chain.action.all_quarks, self._layout.lattice, self._single)

    def prepare(
        self,
        links: np.ndarray,
        calibration: Calibration,
        baryons: int,
        variance: float = FIRST_VARIANCE,
        weights: Sequence[float] | None = None,
    ) -> FieldEstimator:
        """For folded links that no longer change. ln R̂_B gets this `variance`, or the input's.

        So does the whole weight of a window, whose ln v_B are the `weights`.
        """
        given, lattice, quarks = self._given, self._layout.lattice, self._chain.action.all_quarks
        loosest = self._loosest((calibration.lowest, calibration.highest))
        costs, exact = Costs(quarks, lattice, loosest, self._residual), exact_work(quarks, lattice)
        trace = NoisyTrace(self.bilinears, links, quarks)
        window = {3 * b: one for b, one in zip(given.baryon_numbers, weights or (), strict=False)}
        pilot = Pilot(trace, self._runs, 3 * baryons, window, loosest, calibration, self._chain.seed)
        pilot.add_noises(given.pilots or 0)
        pilot.find_modes(given.accuracy, min(_MOST_MODES, max(8, lattice.spatial_volume * 2 // 3)))

        def affordable(variance: float) -> Allocation | None:
            allocator = self._allocator(pilot, given, given.variance or variance, costs)
            allocation = lattice.comm.on_root(allocator.best)
            return allocation if allocation and costs.estimate(allocation) <= self._most_work(exact) else None

        def effort(variance: float) -> Effort:
            looked = costs.first_look(pilot.noises, len(pilot.harmonics), pilot.solves)
            if not (allocation := affordable(variance)):
                return Effort(looked + exact)
            return Effort(
                looked + costs.estimate(allocation), costs.estimate(allocation), allocation.variance
            )

        # More pilot noises give a better sensitivity, and so perhaps another allocation.
        while allocation := affordable(variance):
            harmonics = allocation.pade.precise
            needed = allocation.series.pilots(pilot.log_variance(harmonics) / 2)
            pilots = lattice.comm.broadcast(needed if given.pilots is None else given.pilots)
            if pilots <= pilot.noises and harmonics <= len(pilot.harmonics):
                return FieldEstimator(pilot, allocation, pilots and pilot.noises, effort)
            pilot.add_noises(pilots, harmonics)
        if self._small:
            return FieldEstimator(pilot, None, 0, effort)
        raise NumericalError(
            f"a field at B = {baryons} is too hard for the noisy estimator: it has μ_B/T near "
            f"{3 * log(pilot.sensitivity.fugacity):.1f}, and with {pilot.modes} quark modes taken exactly "
            "the rest still needs too many noises. Use a smaller B, or on a box that fits into the memory of "
            'one rank, projection.estimator = "exact"'
        )

    def _most_work(self, exact: float) -> float:
        """Of one estimate, if an `exact` determinant takes so much."""
        if self.optional:
            return exact
        # The paper's series is asked for to see how it fares, so it is not given up as early.
        if self._small and not self._given.factors:
            return max(_GRANTED * len(self._chain.action.all_quarks), _OVER_EXACT * exact)
        return _MOST
