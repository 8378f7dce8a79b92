"""The results at one μ_B/T, and the signs that they cannot be trusted."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from math import nan
from typing import Protocol

import numpy as np

from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.grand.average import Average, Samples
from parlqcd.analysis.grand.pool import Pool
from parlqcd.analysis.phase_averages import SIGNAL

Row = Mapping[str, Estimate | float]

#: The overlap is poor with fewer effective samples than this number, or than this share of one ensemble.
FEW_SAMPLES, SMALL_SHARE = 50, 0.1
#: The numerical error of x(μ) that is worth a warning, and the one at which it means nothing.
X_NOTICED, X_FATAL = 1e-3, 0.5


class Fault(Enum):
    """A heading, and what it means."""

    OVERLAP = "poor overlap", "a few configurations carry the result, so its errors are not to be trusted"
    NO_SIGNAL = "no signal", "Z(mu) is compatible with zero or negative, so no averages are given"
    HARMONICS = (
        "the harmonics do not converge",
        "the windings that are dropped change the determinant, and what they spoil is withheld; "
        "lower mu, or make a new run with a larger measure.harmonics (for gauge files, --harmonics)",
    )
    SECTORS = (
        "the fugacity expansion does not converge",
        "sectors beyond the last known Z_B matter, and the averages are withheld if those dominate",
    )
    ROOT = (
        "beyond the branch point of the root",
        "the series in the fugacity diverges there for a root of the determinant, so the results are "
        "withheld; lower mu, or make a new run with a multiple of 4 flavours of one mass",
    )
    TAYLOR = "the Taylor series does not converge", "its next order would exceed the error of <B>"


@dataclass(frozen=True)
class Point:
    """A result that is withheld is absent, or NaN."""

    mu: float
    results: dict[str, Estimate] = field(default_factory=dict)
    effective_samples: float = nan
    faults: Sequence[Fault] = ()

    @property
    def row(self) -> Row:
        return {"mu": self.mu, **self.results, "effective_samples": self.effective_samples}


class Method(Protocol):
    """One way to finite density."""

    #: Z₁/Z₀.
    z_ratio: Estimate
    #: Those that hold at any μ.
    warnings: list[str]

    def at(self, mu: float) -> Point:
        """The results at a real μ_B/T."""

    def tables(self) -> dict[str, list[Row]]:
        """What else the method finds, which does not depend on μ."""


def normalized(samples: Samples, z: Average, moments: Mapping[str, Average]) -> dict[str, Estimate]:
    """⟨O⟩ = moment/Z, or nothing if Z has no signal."""
    if not samples.estimate(z).exceeds(0, SIGNAL):
        return {}
    return {name: samples.estimate(moment / z) for name, moment in moments.items()}


def effective_samples(weights: np.ndarray) -> float:
    """(Σ Re w)²/Σ|w|²: the number of equal weights that would be as good. It ignores autocorrelation."""
    weights = weights / np.abs(weights).max()
    return float(max(weights.real.sum(), 0) ** 2 / np.sum(np.abs(weights) ** 2))


def overlap_faults(effective: float, ensemble: int) -> Iterator[Fault]:
    """`ensemble` is the length of the shortest. One that is merely too short gets another warning."""
    if effective < min(max(FEW_SAMPLES, SMALL_SHARE * ensemble), ensemble / 2):
        yield Fault.OVERLAP


def pool_faults(pool: Pool, mu: float, effective: float) -> Iterator[Fault]:
    """The faults that any method can have."""
    yield from overlap_faults(effective, np.bincount(pool.state).min())
    if pool.windings.truncation(mu) > X_NOTICED:
        yield Fault.HARMONICS


def weighted_point(pool: Pool, mu: float, weights: np.ndarray, slopes: np.ndarray) -> Point:
    """From each configuration's term of Z(μ), and of ∂Z/∂μ = ⟨B⟩Z."""
    moments = {"baryon_number": pool.total(slopes.real), **pool.moments(weights)}
    results = normalized(pool.samples, pool.total(weights.real), moments)
    effective = effective_samples(weights)
    faults = [*pool_faults(pool, mu, effective), *([] if results else [Fault.NO_SIGNAL])]
    return Point(mu, results | _phase(pool, mu), effective, faults)


def _phase(pool: Pool, mu: float) -> dict[str, Estimate]:
    """The average phase of (det M(μ))^N_f in the theory weighted with its modulus."""
    if mu == 0:
        return {"phase": Estimate(1.0, 0.0)}  # The sums would show their rounding.
    if pool.windings.truncation(mu) > X_FATAL:
        return {}
    full, quenched = (pool.total(pool.expansion(mu, 0, modulus)[0].real) for modulus in (False, True))
    return normalized(pool.samples, quenched, {"phase": full})
