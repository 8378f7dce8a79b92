"""The Maxwell construction: where μ_B falls with B, two phases coexist (see docs/scans.md).

Between the boundaries B₋ and B₊, the line μ* cuts equal areas from the curve: ∫(μ − μ*) dB = 0. That is the
common tangent of the free energy ∫μ dB, and so a flat piece of the best rising fit to μ.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from parlqcd.analysis.estimate import Estimate

#: A curve that never falls passes for an S shape less often than one Gaussian number lies this far out.
SIGMAS = 3
#: The boundaries count as found if this share of the resampled curves has both within the measured range.
ENCLOSED = 0.9
#: Errors are themselves uncertain, so they are not trusted to cancel in a difference any better than this.
MOST_CORRELATED = 0.99
CELLS, RESAMPLES = 4000, 1000


@dataclass(frozen=True)
class Coexistence:
    """μ*, B₋, B₊ and the barrier, with statistical errors. `interpolation` is how far a spline moves each."""

    mu: Estimate
    lower: Estimate
    upper: Estimate
    #: The top of F/T above the common tangent, which is one of the two equal areas.
    barrier: Estimate
    interpolation: tuple[float, ...]


@dataclass(frozen=True)
class Fall:
    """μ is lower at `end` than at `start`, by `sigmas` errors of the difference.

    It is `significant` if chance among so many pairs of points cannot explain it.
    """

    start: float
    end: float
    sigmas: float
    significant: bool


def clearest_fall(
    position: np.ndarray, mu: np.ndarray, error: np.ndarray, correlation: np.ndarray | None = None
) -> Fall | None:
    """The pair of points between which μ falls by the most errors, or rises by the fewest."""
    left, right = np.triu_indices(len(position), 1)
    if not len(left):
        return None
    shared = 0 if correlation is None else np.minimum(correlation[left, right], MOST_CORRELATED)
    variance = error[left] ** 2 + error[right] ** 2 - 2 * shared * error[left] * error[right]
    sigmas = (mu[left] - mu[right]) / np.sqrt(variance)
    best = sigmas.argmax()
    significant = bool(len(left) * NormalDist().cdf(-sigmas[best]) <= NormalDist().cdf(-SIGMAS))
    return Fall(float(position[left[best]]), float(position[right[best]]), float(sigmas[best]), significant)


def coexistence(
    position: np.ndarray, mu: np.ndarray, error: np.ndarray, fall: Fall, correlation: np.ndarray | None = None
) -> Coexistence | None:
    """The construction around `fall` on the polygon through the points, or None if they end too soon."""
    # These are slow to import, and every run imports this module.
    from scipy.interpolate import CubicSpline
    from scipy.optimize import isotonic_regression

    edges = np.linspace(position[0], position[-1], CELLS + 1)
    cells = (edges[1:] + edges[:-1]) / 2
    polygon = np.interp(cells, position, mu)
    # The top of the barrier in the free energy tells this loop from any other.
    barrier = np.cumsum(polygon - isotonic_regression(polygon).x)
    top = int(np.where((fall.start < cells) & (cells < fall.end), barrier, -np.inf).argmax())

    def construct(curve: np.ndarray) -> np.ndarray:
        fit = isotonic_regression(curve)
        block = np.searchsorted(fit.blocks, top, side="right")
        first, last = fit.blocks[block - 1 : block + 1]
        height = np.cumsum(curve[first:last] - fit.x[top]).max() * (edges[1] - edges[0])
        return np.array([fit.x[top], edges[first], edges[last], height])

    resampled = resample(mu, error, np.eye(len(mu)) if correlation is None else correlation)
    found, samples = (
        construct(polygon),
        np.array([construct(np.interp(cells, position, m)) for m in resampled]),
    )
    if np.mean((samples[:, 1] > edges[0]) & (samples[:, 2] < edges[-1])) < ENCLOSED:
        return None
    level, lower, upper, height = with_errors(found, samples)
    # From the origin μ rises like a logarithm. A spline through that point would swing far off the curve.
    first = int(position[0] == 0)
    spline = np.where(cells < position[first], polygon, CubicSpline(position[first:], mu[first:])(cells))
    shifts = np.abs(construct(spline) - found)
    return Coexistence(level, lower, upper, height, tuple(shifts.tolist()))


def resample(values: np.ndarray, errors: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """[sample, value], scattered as the errors say. They are the same at each call."""
    # The symmetric square root, since the matrix can be singular: the chain at B = 0 has μ_{−1} = −μ_0.
    variances, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(np.maximum(variances, 0)) @ vectors.T
    return values + errors * (np.random.default_rng(0).normal(size=(RESAMPLES, len(values))) @ root)


def with_errors(found: np.ndarray, samples: np.ndarray) -> list[Estimate]:
    """Each error is half the range of the central 68% of the samples."""
    low, high = np.quantile(samples, [NormalDist().cdf(-1), NormalDist().cdf(1)], axis=0)
    return list(map(Estimate, found.tolist(), ((high - low) / 2).tolist()))
