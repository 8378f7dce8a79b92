"""The noisy, unbiased estimate of e^{x(θ)} on one field. x has three parts:

- The leading quark modes are exact. Ordinary fields at small B need none.
- The first harmonic of the rest has most of the noise, and comes from Padé-Z₂ solves at real angles. For
  light quarks, so do the next few.
- Its higher harmonics come from Arnoldi runs on the boundary matrix, which keep their relative precision.
  Where modes are taken out, these runs can give the first harmonic too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import e

import numpy as np

from parlqcd.lattice.random import Purpose, Stream
from parlqcd.parallel.groups import order
from parlqcd.trlog.bilinears import Quadrature
from parlqcd.trlog.exponential import Exponential, scaled
from parlqcd.trlog.harmonics import angles, difference_from, harmonics_of
from parlqcd.trlog.modes.leading import BoundaryNoises, Modes
from parlqcd.trlog.noisy_trace import STREAMS_EACH, NoisyTrace
from parlqcd.trlog.stochastic_series import Series, series_lengths

#: The fewest harmonics that an estimate states.
_STATED = 5


@dataclass(frozen=True)
class Solve:
    """A kind of Padé-Z₂ solve: at 2·harmonics + 1 angles."""

    harmonics: int
    quadrature: Quadrature


@dataclass(frozen=True)
class Recipe:
    """What the estimates on one field are made of."""

    #: The least number of terms of the long series, or if `fractional`, the number of flavours.
    terms: int
    fractional: bool
    fine: Solve
    #: Coarse solves only come near x, since they stop early. Their errors cancel.
    coarse: Solve
    #: The coarse solves in each term. With none, a term is one fine solve.
    noises: int
    #: The probability that the first of them gets a fine solve as well.
    fine_share: float
    #: The harmonics that come from those solves. With none, no such solve is made.
    kept: int
    #: The boundary noises in each term, and the probability that one is followed to each harmonic.
    boundary_noises: int
    reach: np.ndarray
    #: The numerical error that all this leaves in each harmonic.
    errors: np.ndarray
    #: The mean number of solves for the boundary noises of a term.
    boundary_solves: float = 0.0
    #: About the variance of ln R̂_B that it gives.
    variance: float = 0.0

    @property
    def mean_terms(self) -> float:
        """About the number of terms in one estimate."""
        return self.terms * (e - 1 if self.fractional else 1)


class Estimator:
    """Estimates on the field of `trace`, with the `modes` of each of its quarks taken out."""

    def __init__(self, trace: NoisyTrace, runs: BoundaryNoises, modes: Sequence[Modes], seed: int) -> None:
        self.trace, self._runs, self._seed = trace, runs, seed
        #: For each quark, its power of det M and its modes.
        self.flavours = [
            (p * quark.determinants, own) for (quark, p), own in zip(trace.quarks, modes, strict=True)
        ]
        #: A guess at the harmonics of the rest, which is independent of every estimate's noise.
        self.guess = np.sum([power * own.guess for power, own in self.flavours], axis=0)
        #: The largest |λ| under a root, or 0.
        self.largest_mode = max(own.largest_of_all * bool(power % 1) for power, own in self.flavours)
        self.mode_size = min(1.0, max(own.largest_of_all for _, own in self.flavours))

    def exact_part(self, theta: np.ndarray) -> np.ndarray:
        """The leading modes' part of x(θ)."""
        return np.sum([power * own.difference(theta) for power, own in self.flavours], axis=0)

    def rest(self, samples: np.ndarray, theta: np.ndarray, kept: int) -> np.ndarray:
        """The first harmonics of the rest, [set, w], from x at equidistant angles `theta` [set, angle].

        Few angles take higher harmonics for lower ones. What is known of those is subtracted. What is not
        averages to zero if each set's angles are turned at random.
        """
        higher, flat = self.guess * (np.arange(len(self.guess)) >= kept), theta.ravel()
        known = (self.exact_part(flat).real + difference_from(higher, flat)).reshape(theta.shape)
        return harmonics_of(samples - known)[:, :kept] * np.exp(-1j * theta[:, :1] * np.arange(1, kept + 1))

    def __call__(self, recipe: Recipe, pilot: np.ndarray | None, count: int, noise: int) -> Exponential:
        """e^x ≈ e^{x̄} f(x_1 − x̄, x_2 − x̄, ...) for the noise ξ = `noise`, with a series f.

        x̄ has the leading modes, the `pilot` as its first harmonics, and the guess as the others. All angles
        share the noises and the series; otherwise the projection's Fourier sum would cancel nothing.
        """
        lengths = Stream(self._seed, Purpose.SERIES_LENGTH, noise)
        if recipe.fractional:
            series = Series.fractional(series_lengths(lengths, recipe.terms))
        else:
            series = Series.long(lengths, recipe.terms)
        width = max(len(recipe.reach), recipe.kept, _STATED)
        centre = np.pad(self.guess, (0, width))[:width]
        terms = np.tile(centre, (series.terms, 1))
        terms[:, : len(recipe.reach)] += self._boundary_harmonics(recipe, series.terms, noise)
        if recipe.kept:
            terms[:, : recipe.kept] = self._first_harmonics(recipe, series.terms, noise)
        centre = np.zeros(width) if pilot is None else np.append(pilot, centre[len(pilot) :])

        def at(theta: np.ndarray) -> tuple[float, np.ndarray]:
            log_scale, values = scaled(self.exact_part(theta) + difference_from(centre, theta))
            return log_scale, values * series(difference_from(terms - centre, theta))

        whole = terms.mean(axis=0) + sum(power * own.harmonics(width) for power, own in self.flavours)
        return Exponential(
            at(angles(count)), at, whole, recipe.errors, 0.0, self.largest_mode, self.mode_size
        )

    def _first_harmonics(self, recipe: Recipe, terms: int, noise: int) -> np.ndarray:
        """Each term is the mean of its coarse solves, and with probability p, (fine − coarse)/p for one."""
        turns = 2 * np.pi * Stream(self._seed, Purpose.ANGLE_TURN, noise).uniform(terms)

        def solve(chosen: np.ndarray, each: int, how: Solve) -> np.ndarray:
            """[term, noise of the term, w]."""
            indices = (chosen[:, None] + terms * np.arange(each)).ravel()
            noises = [Stream(self._seed, Purpose.SERIES_NOISE, noise, int(i)) for i in indices]
            theta = turns[chosen, None] + angles(2 * how.harmonics + 1)
            samples = self.trace.sample(noises, theta, how.quadrature)
            return self.rest(samples, theta.repeat(each, axis=0), recipe.kept).reshape(len(chosen), each, -1)

        if not recipe.noises:
            return solve(np.arange(terms), 1, recipe.fine)[:, 0]
        coarse = solve(np.arange(terms), recipe.noises, recipe.coarse)
        means, draws = coarse.mean(axis=1), Stream(self._seed, Purpose.FINE_SOLVE, noise).uniform(terms)
        if len(chosen := np.flatnonzero(draws < recipe.fine_share)):
            means[chosen] += (solve(chosen, 1, recipe.fine) - coarse[chosen, :1])[:, 0] / recipe.fine_share
        return means

    def _boundary_harmonics(self, recipe: Recipe, terms: int, noise: int) -> np.ndarray:
        """What the boundary noises add to the guess, [term, w]."""
        first, each = Stream(self._seed, Purpose.BOUNDARY_NOISE, noise), recipe.boundary_noises
        total = np.zeros((terms * each, len(recipe.reach)), complex)
        runs = self._runs
        for flavour, ((quark, _), (power, modes)) in enumerate(
            zip(self.trace.quarks, self.flavours, strict=True)
        ):
            noises = [replace(first, index=flavour * STREAMS_EACH + i) for i in range(len(total))]
            total += power * order(
                runs.peers, runs.sample_rests, self.trace.links, quark, modes, noises, recipe.reach
            )
        return total.reshape(each, terms, -1).mean(axis=0)
