"""Unbiased estimates of e^{x(θ)} = det M†M[θ] / det M†M[0], noisy or exact, continued to complex θ."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from parlqcd.gauge.field import natural_links
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.trlog.bilinears import Quadrature
from parlqcd.trlog.exact import EXACT_ERROR, ReducedDeterminant
from parlqcd.trlog.harmonics import angles, count_above, difference_from, harmonics_of
from parlqcd.trlog.noisy import NoisyTrace, Quarks
from parlqcd.trlog.series import series_lengths, stochastic_exponential

#: e^{log_scale}·values, so that nothing overflows.
Scaled = tuple[float, np.ndarray]
#: The rounding error of a noisy harmonic for each spatial site, as seen where the true ones have died out.
_ROUNDING = 6e-15


@dataclass(frozen=True)
class Solves:
    """What a noisy estimate was made of, as harmonics [noise, w]."""

    #: The fine solves, which may be none, and their weight in x. That is 1 on average.
    fine: np.ndarray
    weight: float = 1.0
    #: With two levels: every coarse solve, and what each fine solve has added to its coarse one.
    coarse: np.ndarray | None = None
    corrections: np.ndarray | None = None


@dataclass(frozen=True)
class Exponential:
    """An estimate of e^x."""

    #: Its values at `angles(count)`, and a function that gives them at any complex angles.
    real: Scaled
    at: Callable[[np.ndarray], Scaled]
    #: [sample, w]: independent estimates of the harmonics, or the exact ones.
    harmonics: np.ndarray
    #: The numerical error of each of them, and the part of it that no tolerance removes.
    error: float
    rounding: float
    #: None if x is exact. Otherwise x is made of its `harmonics` alone, and lacks the higher ones.
    solves: Solves | None = None

    @property
    def resolved(self) -> np.ndarray:
        """The samples that show best how the harmonics fall."""
        return self.solves.fine if self.solves and len(self.solves.fine) else self.harmonics


@dataclass(frozen=True)
class Coarse:
    """Solves that only come near x: at few angles, and stopped early. Their errors cancel."""

    #: Noises of this kind for each term of the series, beside the term's own.
    noises: int = 0
    harmonics: int = 1
    tolerance: float = 1e-2
    single: bool = False
    #: The probability that a term's own noise gets a fine solve as well.
    fine_share: float = 1.0


@dataclass(frozen=True)
class Recipe:
    """What a noisy estimate is made of."""

    flavours: int
    pilots: int
    harmonics: int
    quadrature: Quadrature
    coarse: Coarse = Coarse()


def scaled(x: np.ndarray) -> Scaled:
    """e^x."""
    return float(x.real.max()), np.exp(x - x.real.max())


def exact_exponential(layout: Layout, links: np.ndarray, quarks: Quarks, count: int) -> Exponential:
    """For folded links."""
    links = natural_links(layout, links)
    flavours = [(ReducedDeterminant(layout.lattice, links, kappa), power) for kappa, power in quarks]

    def difference(theta: np.ndarray) -> np.ndarray:
        return np.sum([power * determinant.difference(theta) for determinant, power in flavours], axis=0)

    x = difference(angles(count)).real
    return Exponential(
        scaled(x), lambda theta: scaled(difference(theta)), harmonics_of(x)[None], EXACT_ERROR, EXACT_ERROR
    )


def noisy_exponential(trace: NoisyTrace, recipe: Recipe, count: int, seed: int, noise: int) -> Exponential:
    """e^x ≈ e^{x̄} Π_j f_j((x_i − x̄)/n), for the noise ξ = `noise`.

    The pilot x̄ comes from noises that are used nowhere else. Each x_i is the mean of several coarse solves.
    With probability p, a fine solve adds 1/p times its correction to one of them. All angles share the
    noises and the lengths of the series; otherwise the projection's Fourier sum would cancel nothing.
    """
    coarse = recipe.coarse
    loose = replace(recipe.quadrature, tolerance=coarse.tolerance, order=None, single=coarse.single)
    rounding = _ROUNDING * trace.bilinears.layout.lattice.spatial_volume
    error = trace.error(recipe.quadrature) + rounding

    def streams(purpose: Purpose, indices: Iterable[int]) -> list[Stream]:
        return [Stream(seed, purpose, noise, int(i)) for i in indices]

    def solve(noises: list[Stream], harmonics: int, how: Quadrature) -> np.ndarray:
        return harmonics_of(trace.sample(noises, angles(2 * harmonics + 1), how))

    lengths = series_lengths(Stream(seed, Purpose.SERIES_LENGTH, noise), recipe.flavours)
    total, share = lengths.sum(), coarse.fine_share if coarse.noises else 1.0
    chosen = np.flatnonzero(Stream(seed, Purpose.FINE_SOLVE, noise).uniform(total) < share)
    fine = solve(streams(Purpose.SERIES_NOISE, chosen), recipe.harmonics, recipe.quadrature)
    # A far sector would magnify the harmonics that are mere error beyond all the true ones.
    kept = max(coarse.harmonics, count_above(fine, error_seen(error, rounding)))
    fine = fine[:, :kept]

    cheap = streams(Purpose.PILOT_NOISE, range(recipe.pilots))
    if coarse.noises:
        cheap += streams(Purpose.SERIES_NOISE, range(total))
        cheap += streams(Purpose.COARSE_NOISE, range(total * coarse.noises))
    near = np.pad(solve(cheap, coarse.harmonics, loose), ((0, 0), (0, kept - coarse.harmonics)))
    pilot, terms, solves = near[: recipe.pilots].sum(axis=0) / max(1, recipe.pilots), fine, Solves(fine)
    if coarse.noises:
        repeats = near[recipe.pilots :].reshape(1 + coarse.noises, total, kept)
        terms, corrections = repeats.mean(axis=0), fine - repeats[0, chosen]
        terms[chosen] += corrections / share
        solves = Solves(fine, len(chosen) / (share * total), near, corrections)

    def at(theta: np.ndarray) -> Scaled:
        log_scale, values = scaled(difference_from(pilot, theta))
        return log_scale, values * stochastic_exponential(difference_from(terms - pilot, theta), lengths)

    return Exponential(at(angles(count)), at, terms, error, rounding, solves)


def error_seen(error: float, rounding: float) -> float:
    """The size below which a harmonic may be mere error. The solver's share of `error` is a loose bound."""
    return max(error / 30, 3 * rounding)
