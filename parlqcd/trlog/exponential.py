"""Unbiased estimates of e^{x(θ)} = det M†M[θ] / det M†M[0], noisy or exact, continued to complex θ."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from parlqcd.gauge.field import natural_links
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.trlog.bilinears import Quadrature
from parlqcd.trlog.exact import EXACT_ERROR, ReducedDeterminant
from parlqcd.trlog.harmonics import angles, difference_from, harmonics_of
from parlqcd.trlog.noisy import NoisyTrace, Quarks
from parlqcd.trlog.series import series_lengths, stochastic_exponential

#: e^{log_scale}·values, so that nothing overflows.
Scaled = tuple[float, np.ndarray]
#: The rounding error of a noisy harmonic for each spatial site, as seen where the true ones have died out.
_ROUNDING = 6e-15


@dataclass(frozen=True)
class Exponential:
    """An estimate of e^x, and what it was made of."""

    #: Its values at `angles(count)`, and a function that gives them at any complex angles.
    real: Scaled
    at: Callable[[np.ndarray], Scaled]
    #: [sample, w]: independent estimates of the harmonics, or the exact ones.
    harmonics: np.ndarray
    #: The numerical error of each of them.
    error: float
    #: Whether x is made of these harmonics alone, and lacks the higher ones.
    interpolated: bool
    #: [noise, w]: the harmonics of every coarse solve, and what each fine solve has added to its coarse one.
    coarse: np.ndarray | None = None
    corrections: np.ndarray | None = None
    #: The error of a harmonic that no tolerance removes.
    rounding: float = 0.0


@dataclass(frozen=True)
class Coarse:
    """Solves that only come near x: at few angles, and stopped early. Their errors cancel."""

    #: Noises of this kind for each fine one.
    noises: int = 0
    harmonics: int = 1
    tolerance: float = 1e-2
    single: bool = False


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
        scaled(x),
        lambda theta: scaled(difference(theta)),
        harmonics_of(x)[None],
        EXACT_ERROR,
        False,
        rounding=EXACT_ERROR,
    )


def noisy_exponential(trace: NoisyTrace, recipe: Recipe, count: int, seed: int, noise: int) -> Exponential:
    """e^x ≈ e^{x̄} Π_j f_j((x_i − x̄)/n), for the noise ξ = `noise`.

    The pilot x̄ comes from noises that are used nowhere else. Each x_i is the mean of several coarse solves,
    plus the correction that a fine solve makes to one of them. All angles share the noises and the lengths
    of the series; otherwise the projection's Fourier sum would cancel nothing.
    """
    coarse = recipe.coarse
    loose = replace(recipe.quadrature, tolerance=coarse.tolerance, order=None, single=coarse.single)

    def streams(purpose: Purpose, noises: int) -> list[Stream]:
        return [Stream(seed, purpose, noise, i) for i in range(noises)]

    def solve(noises: list[Stream], harmonics: int, how: Quadrature) -> np.ndarray:
        found = harmonics_of(trace.sample(noises, angles(2 * harmonics + 1), how))
        return np.pad(found, ((0, 0), (0, recipe.harmonics - harmonics)))

    lengths = series_lengths(Stream(seed, Purpose.SERIES_LENGTH, noise), recipe.flavours)
    fine = streams(Purpose.SERIES_NOISE, lengths.sum())
    cheap = streams(Purpose.PILOT_NOISE, recipe.pilots)
    if coarse.noises:
        cheap += fine + streams(Purpose.COARSE_NOISE, len(fine) * coarse.noises)
    terms, near = solve(fine, recipe.harmonics, recipe.quadrature), solve(cheap, coarse.harmonics, loose)
    pilot, corrections = near[: recipe.pilots].sum(axis=0) / max(1, recipe.pilots), None
    if coarse.noises:
        repeats = near[recipe.pilots :].reshape(1 + coarse.noises, *terms.shape)
        corrections = terms - repeats[0]
        terms = repeats.mean(axis=0) + corrections

    def at(theta: np.ndarray) -> Scaled:
        log_scale, values = scaled(difference_from(pilot, theta))
        return log_scale, values * stochastic_exponential(difference_from(terms - pilot, theta), lengths)

    rounding = _ROUNDING * trace.bilinears.layout.lattice.spatial_volume
    error = trace.error(recipe.quadrature) + rounding
    return Exponential(at(angles(count)), at, terms, error, True, near, corrections, rounding)
