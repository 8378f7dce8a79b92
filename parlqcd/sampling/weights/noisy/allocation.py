"""The noises that give ln R̂_B a wanted variance for the least work (docs/estimator.md, "The allocation")."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, sqrt

import numpy as np

from parlqcd.sampling.parameters import ProjectionParameters
from parlqcd.sampling.weights.noisy import tolerances
from parlqcd.sampling.weights.noisy.pilot import Pilot
from parlqcd.sampling.weights.noisy.sensitivity import MOST_SOLVED
from parlqcd.sampling.weights.noisy.work import Costs
from parlqcd.trlog.estimator import Allocation, BoundaryPart, PadePart
from parlqcd.trlog.stochastic_series import LongSeries, RandomSeries

#: What the higher harmonics together may add to the variance of ln R̂_B, over what the solved ones may. In
#: dense matter on 4⁴, work times variance changes by less than 20% between 0.15 and 1.
_HIGHER_VARIANCE = 0.4
#: About the most that a piece of work which is divided by its probability may change ln R̂_B. Twice this
#: saves 9%.
_LARGEST_JUMP = 0.25
#: With fewer terms, the series' second order would be left to chance. Further noises are averaged within
#: them.
FEWEST_TERMS, _MOST_TERMS = 2, 16
#: The share of its last harmonic that an Arnoldi run still lacks, and the least probability that it goes on.
_UNRESOLVED, _LEAST_CONTINUATION = 0.3, 0.2


@dataclass(frozen=True)
class Allocator:
    """For the field of the `pilot`, and this `variance` v of ln R̂_B."""

    pilot: Pilot
    given: ProjectionParameters
    variance: float
    costs: Costs

    def best(self) -> Allocation | None:
        """The cheapest one, or None if the harmonics do not converge."""
        if not self._truncation_errors[-1] < self.given.accuracy / 100:
            return None
        return min(map(self._allocation, self.choices()), key=self._work)

    def choices(self) -> list[int]:
        """The numbers s of harmonics that may come from Padé-Z₂ solves."""
        # Light quarks have noisy higher harmonics too, whose boundary solves are slow.
        deviations = (
            self.pilot.boundary_deviations(MOST_SOLVED) * self.pilot.sensitivity.noise_gains[:MOST_SOLVED]
        )
        further = [w + 1 for w in range(1, MOST_SOLVED) if deviations[w] > _LARGEST_JUMP]
        # The leading modes stay in the noise of Padé-Z₂ solves, and boundary noises are then often quieter.
        return [1, *further, *[0] * bool(self.pilot.modes)]

    def series(self, pade_noises: float, boundary_noises: float) -> tuple[RandomSeries, int]:
        """The series that takes about so many noises in all, and the coarse solves in each of its terms."""
        each = max(1, ceil(pade_noises / _MOST_TERMS))
        terms = max(FEWEST_TERMS, round(pade_noises / each), min(_MOST_TERMS, round(boundary_noises)))
        return LongSeries(terms), each

    def angles_for(self, solved: int) -> tuple[int, int]:
        """The harmonics that the angles of a solve tell apart, and those that its tolerance is set for."""
        return max(1, solved), max(1, solved)

    def _allocation(self, solved: int) -> Allocation:
        resolved, precise = self.angles_for(solved)
        pade_variance, counts = bool(solved) * self.pilot.log_variance(precise), self._boundary_counts(solved)
        series, coarse_noises = self.series(pade_variance / self.variance, counts[0])
        pade = self._pade_part(solved, resolved, precise, coarse_noises, series.mean_terms)
        each = max(1, ceil(counts[0] / series.mean_terms))
        probabilities = np.minimum(1.0, counts / (series.mean_terms * each))
        steps = max(modes.steps for _, modes in self.pilot.estimator.determinants)
        boundary = BoundaryPart(each, probabilities, each * probabilities.sum() * steps)
        variance = pade_variance / series.mean_terms / max(1, coarse_noises)
        variance += float(np.sum((self._deviations**2 / (probabilities * series.mean_terms * each))[solved:]))
        return Allocation(series, pade, boundary, self._errors(pade), variance)

    def _work(self, allocation: Allocation) -> float:
        """With that of solving the pilots again, if they have too few harmonics."""
        again = (needed := allocation.pade.precise) > len(self.pilot.harmonics)
        return self.costs.estimate(allocation) + again * self.costs.pilots(self.pilot.noises, needed)

    @cached_property
    def _truncation_errors(self) -> np.ndarray:
        """Σ g_w σ_w from each w on: the error of ln R_B if the harmonics end before it."""
        gains = self.pilot.sensitivity.error_gains
        return np.cumsum((self.pilot.boundary_deviations(len(gains)) * gains)[::-1])[::-1]

    @cached_property
    def _harmonics(self) -> int:
        """W, the number that are kept."""
        return max(3, int(np.argmax(self._truncation_errors < self.given.accuracy / 10)))

    @cached_property
    def _deviations(self) -> np.ndarray:
        """d_w: the standard deviation that each harmonic of one boundary noise gives ln R̂_B."""
        sensitivity, count = self.pilot.sensitivity, self._harmonics
        gains = np.append(sqrt(sensitivity.variance_gains[0]), sensitivity.noise_gains[1:count])
        return gains * self.pilot.boundary_deviations(count)

    def _boundary_counts(self, solved: int) -> np.ndarray:
        """n_w, the boundary noises that get as far as each harmonic. Their sum is least for n_w ∝ d_w."""
        deviations = self._deviations * (np.arange(self._harmonics) >= solved)
        deviations = np.hypot(deviations, _UNRESOLVED * np.append(0, deviations[:-1]))
        allowed = self.variance * (_HIGHER_VARIANCE + (0 if solved else 1))
        # A run that gets to a harmonic has passed all lower ones.
        counts = np.maximum.accumulate(deviations[::-1])[::-1] * max(
            1 / _LARGEST_JUMP, deviations.sum() / allowed
        )
        for w in range(1, len(counts)):
            counts[w] = max(counts[w], _LEAST_CONTINUATION * counts[w - 1])
        return counts

    def _pade_part(
        self, solved: int, resolved: int, precise: int, coarse_noises: int, terms: float
    ) -> PadePart:
        given, costs, sensitivity = self.given, self.costs, self.pilot.sensitivity
        power, norm = tolerances.total_power(costs.quarks), tolerances.slice_norm(costs.quarks, costs.lattice)
        tolerance = given.tolerance or tolerances.fine_tolerance(
            given.accuracy, power * sensitivity.error_gains[:precise].sum()
        )
        fine = replace(costs.pilot, tolerance=tolerance, order=given.pade_order, single=False)
        gain = power * sensitivity.noise_gains[:precise].max()
        coarse, correction = tolerances.coarse_quadrature(gain, costs.pilot, fine, norm)
        probability = given.fine_share or min(1.0, correction / _LARGEST_JUMP / terms)
        return PadePart(solved, resolved, precise, fine, coarse, coarse_noises, probability)

    def _errors(self, pade: PadePart) -> np.ndarray:
        """The numerical error of each harmonic, and last the size of the first one that is left out."""
        count, pilot, costs = self._harmonics, self.pilot, self.costs
        sizes = pilot.boundary_deviations(count + 1)
        # An error in the boundary matrix changes each harmonic by about that much of the one before it.
        errors = costs.residual / 3 * np.append(tolerances.total_power(costs.quarks), sizes[: count - 1])
        errors = np.pad(np.append(errors, sizes[count]), (0, max(0, pade.harmonics - count - 1)))
        rounding = tolerances.ROUNDING_EACH_SITE * costs.lattice.spatial_volume
        errors[: pade.harmonics] = pilot.estimator.trace.error(pade.fine) + rounding
        errors[0] += bool(pilot.modes) * tolerances.mode_residual(
            self.given.accuracy, pilot.sensitivity.fugacity
        )
        return errors
