"""The noisy, unbiased estimate of e^{x(θ)} on one field. x has three parts:

- The leading quark modes are exact. Ordinary fields at small B need none.
- The first harmonic of the rest has most of the noise, and comes from Padé-Z₂ solves at real angles. For
  light quarks, so do the next few.
- Its higher harmonics come from Arnoldi runs on the boundary matrix, which keep their relative precision.
  Where modes are taken out, these runs can give the first harmonic too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parlqcd.lattice.random import Purpose, Stream
from parlqcd.parallel.groups import order
from parlqcd.trlog.bilinears import Quadrature
from parlqcd.trlog.exponential import Exponential, scaled
from parlqcd.trlog.harmonics import angles, difference_from, harmonics_of
from parlqcd.trlog.modes.leading import BoundaryNoises, Modes
from parlqcd.trlog.noisy_trace import STREAMS_EACH, NoisyTrace
from parlqcd.trlog.stochastic_series import RandomSeries

#: The fewest harmonics that an estimate states.
_STATED = 5


@dataclass(frozen=True)
class PadePart:
    """The Padé-Z₂ solves of one term of the series, which give its first `harmonics`, if any."""

    harmonics: int
    #: A solve has 2·resolved + 1 angles, and tolerances for the first `precise` harmonics.
    resolved: int
    precise: int
    #: Coarse solves only come near x, since they stop early. Their errors cancel.
    fine: Quadrature
    coarse: Quadrature
    #: With no coarse noises, a term is one fine solve. Otherwise the first may get a fine solve as well.
    coarse_noises: int
    fine_probability: float


@dataclass(frozen=True)
class BoundaryPart:
    """The boundary `noises` of one term, which give its other harmonics."""

    noises: int
    #: The probability that the Arnoldi run of a noise goes as far as each harmonic.
    probabilities: np.ndarray
    #: The mean number of solves that they take.
    solves: float = 0.0


@dataclass(frozen=True)
class Allocation:
    """What the estimates on one field are made of."""

    series: RandomSeries
    pade: PadePart
    boundary: BoundaryPart
    #: The numerical error that this leaves in each harmonic, and about the variance of ln R̂_B.
    errors: np.ndarray
    variance: float = 0.0


class Estimator:
    """Estimates on the field of `trace`, with the `modes` of each of its quarks taken out."""

    def __init__(self, trace: NoisyTrace, runs: BoundaryNoises, modes: Sequence[Modes], seed: int) -> None:
        self.trace, self._runs, self._seed = trace, runs, seed
        #: For each quark, its power of det M and its modes.
        self.determinants = [
            (p * quark.determinants, own) for (quark, p), own in zip(trace.quarks, modes, strict=True)
        ]
        #: A guess at the harmonics of the rest, which is independent of every estimate's noise.
        self.guess = np.sum([power * own.guess for power, own in self.determinants], axis=0)
        #: The largest |λ| under a root, or 0.
        self.largest_mode = max(own.largest_of_all * bool(power % 1) for power, own in self.determinants)
        self.mode_size = min(1.0, max(own.largest_of_all for _, own in self.determinants))

    def exact_part(self, theta: np.ndarray) -> np.ndarray:
        """The leading modes' part of x(θ)."""
        return np.sum([power * own.difference(theta) for power, own in self.determinants], axis=0)

    def rest(self, samples: np.ndarray, theta: np.ndarray, solved: int) -> np.ndarray:
        """The first harmonics of the rest, [set, w], from x at equidistant angles `theta` [set, angle].

        Few angles take higher harmonics for lower ones. What is known of those is subtracted. What is not
        averages to zero if each set's angles are turned at random.
        """
        higher, flat = self.guess * (np.arange(len(self.guess)) >= solved), theta.ravel()
        known = (self.exact_part(flat).real + difference_from(higher, flat)).reshape(theta.shape)
        return harmonics_of(samples - known)[:, :solved] * np.exp(
            -1j * theta[:, :1] * np.arange(1, solved + 1)
        )

    def __call__(
        self, allocation: Allocation, pilot: np.ndarray | None, count: int, noise: int
    ) -> Exponential:
        """e^x ≈ e^{x̄} f(x_1 − x̄, x_2 − x̄, ...) for the noise ξ = `noise`, with a series f.

        x̄ has the leading modes, the `pilot` as its first harmonics, and the guess as the others. All angles
        share the noises and the series; otherwise the projection's Fourier sum would cancel nothing.
        """
        series = allocation.series.draw(Stream(self._seed, Purpose.SERIES_LENGTH, noise).uniform)
        pade, kept = allocation.pade, len(allocation.boundary.probabilities)
        width = max(kept, pade.harmonics, _STATED)
        centre = np.pad(self.guess, (0, width))[:width]
        terms = np.tile(centre, (series.terms, 1))
        terms[:, :kept] += self._boundary_harmonics(allocation.boundary, series.terms, noise)
        if pade.harmonics:
            terms[:, : pade.harmonics] = self._first_harmonics(pade, series.terms, noise)
        centre = np.zeros(width) if pilot is None else np.append(pilot, centre[len(pilot) :])

        def at(theta: np.ndarray) -> tuple[float, np.ndarray]:
            log_scale, values = scaled(self.exact_part(theta) + difference_from(centre, theta))
            return log_scale, values * series(difference_from(terms - centre, theta))

        whole = terms.mean(axis=0) + sum(power * own.harmonics(width) for power, own in self.determinants)
        return Exponential(
            at(angles(count)), at, whole, allocation.errors, 0.0, self.largest_mode, self.mode_size
        )

    def _first_harmonics(self, pade: PadePart, terms: int, noise: int) -> np.ndarray:
        """Each term is the mean of its coarse solves, and with probability p, (fine − coarse)/p for one."""
        turns = 2 * np.pi * Stream(self._seed, Purpose.ANGLE_TURN, noise).uniform(terms)

        def solve(chosen: np.ndarray, each: int, quadrature: Quadrature) -> np.ndarray:
            """[term, noise of the term, w]."""
            indices = (chosen[:, None] + terms * np.arange(each)).ravel()
            noises = [Stream(self._seed, Purpose.SERIES_NOISE, noise, int(i)) for i in indices]
            theta = turns[chosen, None] + angles(2 * pade.resolved + 1)
            samples = self.trace.sample(noises, theta, quadrature)
            return self.rest(samples, theta.repeat(each, axis=0), pade.harmonics).reshape(
                len(chosen), each, -1
            )

        if not pade.coarse_noises:
            return solve(np.arange(terms), 1, pade.fine)[:, 0]
        coarse = solve(np.arange(terms), pade.coarse_noises, pade.coarse)
        means, draws = coarse.mean(axis=1), Stream(self._seed, Purpose.FINE_SOLVE, noise).uniform(terms)
        if len(chosen := np.flatnonzero(draws < pade.fine_probability)):
            means[chosen] += (solve(chosen, 1, pade.fine) - coarse[chosen, :1])[:, 0] / pade.fine_probability
        return means

    def _boundary_harmonics(self, boundary: BoundaryPart, terms: int, noise: int) -> np.ndarray:
        """What the boundary noises add to the guess, [term, w]."""
        first, each = Stream(self._seed, Purpose.BOUNDARY_NOISE, noise), boundary.noises
        total = np.zeros((terms * each, len(boundary.probabilities)), complex)
        runs = self._runs
        for place, ((quark, _), (power, modes)) in enumerate(
            zip(self.trace.quarks, self.determinants, strict=True)
        ):
            noises = [replace(first, index=place * STREAMS_EACH + i) for i in range(len(total))]
            total += power * order(
                runs.peers, runs.sample_rests, self.trace.links, quark, modes, noises, boundary.probabilities
            )
        return total.reshape(each, terms, -1).mean(axis=0)
