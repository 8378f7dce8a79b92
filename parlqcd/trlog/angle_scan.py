"""x(θ) on one configuration."""

from dataclasses import dataclass

import numpy as np

from parlqcd.dirac.quark import Quark
from parlqcd.gauge.field import fold_links
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.trlog import harmonics
from parlqcd.trlog.bilinears import Bilinears, Quadrature
from parlqcd.trlog.exact import EXACT_ERROR, NEGLIGIBLE, ReducedDeterminant
from parlqcd.trlog.noisy_trace import NoisyTrace

_TOLERANCE = 1e-9
_MAX_ITERATIONS = 10_000


@dataclass(frozen=True)
class Difference:
    """x(θ) = Tr ln A[θ] − Tr ln A[0], with its error from the noises, the solves and rounding."""

    theta: np.ndarray
    difference: np.ndarray
    error: np.ndarray


def measure_difference(
    lattice: Lattice,
    links: np.ndarray,
    quark: Quark,
    angles: int,
    method: str = "noisy",
    noises: int = 32,
    seed: int = 1,
) -> Difference:
    """x(2πk/angles) for links in natural order. Every angle is solved for; none is interpolated."""
    theta = harmonics.angles(angles)
    if method == "exact":
        exact = ReducedDeterminant(lattice, links, quark)
        # Beside a zero of the determinant, rounding counts for as much as a slight change of the angle does.
        x, beside = (exact.difference(theta * factor).real for factor in (1, 1 + EXACT_ERROR))
        error = np.hypot((theta > 0) * EXACT_ERROR, beside - x)
        return Difference(theta, x, error * (error > NEGLIGIBLE * np.abs(x).max()))
    layout = Layout(lattice)
    trace = NoisyTrace(Bilinears(layout, _MAX_ITERATIONS), fold_links(layout, links), [(quark, 1.0)])
    quadrature = Quadrature(*trace.spectrum(Stream(seed, Purpose.SPECTRUM)), _TOLERANCE)
    streams = [Stream(seed, Purpose.SERIES_NOISE, index=i) for i in range(noises)]
    samples = trace.sample(streams, theta, quadrature)
    samples -= samples[:, :1]
    error = samples.std(axis=0, ddof=1) / np.sqrt(noises) if noises > 1 else np.full(angles, np.nan)
    return Difference(theta, samples.mean(axis=0), np.hypot(error, (theta > 0) * trace.error(quadrature)))
