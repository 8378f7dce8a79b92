"""The grand-canonical ensemble from a curve: Z(μ_B) = Σ_B e^{Bμ_B/T} Z_B, with Z_{−B} = Z_B.

The sum ends at the curve's last B. Beyond it μ_B/T does not fall, unless another transition follows, so Z_B
falls at least as it did at the last slope. A result is given only if such a tail would not change it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Any, NamedTuple

import numpy as np

from parlqcd.analysis.curves.maxwell import resample, with_errors
from parlqcd.analysis.estimate import Estimate

#: Δp/T⁴, and its first four derivatives by μ_B/T.
RESULTS = "pressure", "density", "chi2", "chi3", "chi4"
#: The tail may move a result by this share of its error, or by this share of itself.
_OF_ERROR, _OF_VALUE = 0.5, 1e-4
#: The baryon numbers of the tail, and those that test a zero: a long tail would add zeros of its own.
_TAIL, _SHORT_TAILS = 200, (1, 2)
#: A zero is lost among the others if its error reaches this share of the distance to the next.
_DISTINCT = 1 / 3


class Zero(NamedTuple):
    """A Lee-Yang zero in the plane of μ_B/T. Its mirror images in both axes, and 2πi apart, are zeros too."""

    real: Estimate
    imaginary: Estimate


@dataclass(frozen=True)
class EquationOfState:
    """At the `mus`, from the `slopes` μ_0, μ_1, ... of a curve. `unit` is n_B/T³ of one baryon."""

    mus: Sequence[float]
    slopes: np.ndarray
    errors: np.ndarray
    correlation: np.ndarray
    unit: float

    @cached_property
    def rows(self) -> list[dict[str, Estimate]]:
        """For each μ_B/T, those of the RESULTS that the curve reaches."""
        rows = []
        for mu in self.mus:
            found, further = (self._results(_with_tail(self.slopes, n), mu) for n in (0, _TAIL))
            estimates = with_errors(found, self._results(self._samples, mu).T)
            rows.append(
                {
                    name: one
                    for name, one, shift in zip(RESULTS, estimates, np.abs(further - found), strict=True)
                    if abs(mu) < self.slopes[-1]
                    and shift <= max(_OF_ERROR * one.error, _OF_VALUE * abs(one.value))
                }
            )
        return rows

    @cached_property
    def zeros(self) -> list[Zero]:
        """Those that the tail leaves in place and their errors keep apart, the nearest to real μ_B first."""
        found, longer = _zeros(self.slopes), [_zeros(_with_tail(self.slopes, n)) for n in _SHORT_TAILS]
        sampled, zeros = [_zeros(slopes) for slopes in self._samples], []
        for zero in sorted(found, key=lambda zero: (round(zero.imag, 6), zero.real)):
            near = np.array([_nearest(others, zero) for others in sampled])
            real, imaginary = with_errors(
                np.array([zero.real, zero.imag]), np.transpose([near.real, near.imag])
            )
            error, distances = np.hypot(real.error, imaginary.error), np.sort(np.abs(found - zero))
            is_steady = max(abs(_nearest(one, zero) - zero) for one in longer) <= max(
                error, _OF_VALUE * abs(zero)
            )
            if is_steady and error < _DISTINCT * min([*distances[1:2], np.pi]):
                zeros.append(Zero(real, imaginary))
        return zeros

    def as_json(self) -> dict[str, Any]:
        """What is withheld has null for its value."""

        def plain(result: Estimate | None) -> dict[str, float | None]:
            return {"value": result.value if result else None, "error": result.error if result else None}

        rows = zip(self.mus, self.rows, strict=True)
        return {
            "equation_of_state": [{"mu": mu} | {n: plain(row.get(n)) for n in RESULTS} for mu, row in rows],
            "lee_yang_zeros": [{n: plain(part) for n, part in zero._asdict().items()} for zero in self.zeros],
        }

    @cached_property
    def _samples(self) -> np.ndarray:
        return resample(self.slopes, self.errors, self.correlation)

    def _results(self, slopes: np.ndarray, mu: float) -> np.ndarray:
        """[result, ...] for slopes as [..., B]."""
        free = slopes.cumsum(axis=-1)
        baryons = np.arange(1, free.shape[-1] + 1)
        free = np.concatenate([0 * free[..., :1], free, free], axis=-1)
        baryons = np.concatenate([[0], baryons, -baryons])
        log_z, log_z0 = (np.logaddexp.reduce(baryons * one - free, axis=-1) for one in (mu, 0.0))
        shares = np.exp(baryons * mu - free - log_z[..., None])
        # In pairs of ±B, so that at μ_B = 0 it is exactly zero.
        above, below = np.split(shares[..., 1:], 2, axis=-1)
        mean = (above - below) @ baryons[baryons > 0]
        second, third, fourth = (
            np.sum(shares * (baryons - mean[..., None]) ** k, axis=-1) for k in (2, 3, 4)
        )
        return self.unit * np.array([log_z - log_z0, mean, second, third * bool(mu), fourth - 3 * second**2])


def _with_tail(slopes: np.ndarray, count: int) -> np.ndarray:
    return np.append(slopes, [slopes[-1]] * count)


def _zeros(slopes: np.ndarray) -> np.ndarray:
    """With Re ≥ 0 and 0 ≤ Im ≤ π. Z is a polynomial in y = 2 cosh(μ_B/T), which gets a unit of its size."""
    free, log_unit = np.append(0.0, slopes.cumsum()), max(0.0, slopes.mean())
    coefficients = np.zeros(len(free))
    for baryons in range(len(free)):
        for pairs in range(baryons // 2 + 1):
            # 2 cosh Bx as a polynomial in y. B = 0 stands alone.
            count = baryons / (baryons - pairs) * comb(baryons - pairs, pairs) if baryons else 1
            power = baryons - 2 * pairs
            coefficients[power] += (-1) ** pairs * count * np.exp(power * log_unit - free[baryons])
    roots = np.roots(coefficients[::-1]).astype(complex)
    zeros = np.arccosh(roots[roots.imag >= 0] * np.exp(log_unit) / 2)
    return np.abs(zeros.real) + 1j * np.abs(zeros.imag)


def _nearest(zeros: np.ndarray, zero: complex) -> complex:
    return complex(zeros[np.abs(zeros - zero).argmin()])
