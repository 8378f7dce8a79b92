"""Unbiased estimates of e^{x(θ)} = det M†M[θ] / det M†M[0], noisy or exact."""

from dataclasses import dataclass

import numpy as np

from parlqcd.gauge.field import natural_links
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.trlog.bilinears import Quadrature
from parlqcd.trlog.exact import EXACT_ERROR, exact_difference
from parlqcd.trlog.harmonics import angles, difference_from, harmonics_of
from parlqcd.trlog.noisy import NoisyTrace, Quarks
from parlqcd.trlog.series import series_lengths, stochastic_exponential

#: A pilot only has to be near x: its errors cancel, like its noise. So it is solved loosely, at three angles.
_PILOT_TOLERANCE = 1e-2


@dataclass(frozen=True)
class Exponential:
    """e^{x(θ_k)} ≈ e^{log_scale}·values[k]."""

    log_scale: float
    values: np.ndarray
    #: [sample, w]: each noise's estimate of the harmonics, or the exact ones.
    harmonics: np.ndarray
    #: The numerical error of each of them.
    error: float
    #: Whether x is made of these harmonics alone, and lacks the higher ones.
    interpolated: bool


@dataclass(frozen=True)
class Recipe:
    """What a noisy estimate is made of."""

    flavours: int
    pilots: int
    harmonics: int
    quadrature: Quadrature


def exact_exponential(layout: Layout, links: np.ndarray, quarks: Quarks, count: int) -> Exponential:
    """At `count` angles, for folded links."""
    links, theta = natural_links(layout, links), angles(count)
    x = np.sum(
        [power * exact_difference(layout.lattice, links, kappa, theta) for kappa, power in quarks], axis=0
    )
    return Exponential(x.max(), np.exp(x - x.max()), harmonics_of(x)[None], EXACT_ERROR, False)


def noisy_exponential(trace: NoisyTrace, recipe: Recipe, count: int, seed: int, noise: int) -> Exponential:
    """e^x ≈ e^{x̄} Π_j f_j((x_i − x̄)/n) at `count` angles, for the noise ξ = `noise`.

    The pilot x̄ comes from noises that are used nowhere else. All angles share the noises and the lengths
    of the series; otherwise the projection's Fourier sum would cancel nothing.
    """
    theta, quadrature = angles(count), recipe.quadrature

    def measure(purpose: Purpose, noises: int, harmonics: int, how: Quadrature) -> np.ndarray:
        streams = [Stream(seed, purpose, noise, i) for i in range(noises)]
        return harmonics_of(trace.sample(streams, angles(2 * harmonics + 1), how))

    pilot = np.zeros(count)
    if recipe.pilots:
        loose = Quadrature(quadrature.lowest, quadrature.highest, _PILOT_TOLERANCE)
        pilot = difference_from(measure(Purpose.PILOT_NOISE, recipe.pilots, 1, loose).mean(axis=0), theta)
    lengths = series_lengths(Stream(seed, Purpose.SERIES_LENGTH, noise), recipe.flavours)
    harmonics = measure(Purpose.SERIES_NOISE, lengths.sum(), recipe.harmonics, quadrature)
    series = stochastic_exponential(difference_from(harmonics, theta) - pilot, lengths)
    error = trace.error(quadrature)
    return Exponential(pilot.max(), np.exp(pilot - pilot.max()) * series, harmonics, error, True)
