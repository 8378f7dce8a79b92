"""ln Z and observables as Taylor series in μ_B/T about zero. Charge conjugation removes their odd orders."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import polynomial

from parlqcd.analysis.grand.average import Average, function_of, linear
from parlqcd.analysis.grand.point import Fault, Point, Row, effective_samples, pool_faults
from parlqcd.analysis.grand.pool import Pool
from parlqcd.trlog.harmonics import angles

ORDER = 6
_POWERS = np.arange(2, ORDER + 1, 2)


class Taylor:
    """All series here are lists of the coefficients of μ⁰, μ², μ⁴ and μ⁶."""

    def __init__(self, pool: Pool) -> None:
        self.pool, self._terms = pool, pool.expansion(0, ORDER)
        even = self._terms[::2].real
        z = [pool.total(terms) for terms in even]
        moments = [pool.moments(terms) for terms in even]
        self._series = {name: _quotient([each[name] for each in moments], z) for name in pool.observables}
        #: Without its constant, like the next.
        self._log_z = _logarithm(z)
        quenched = _logarithm([pool.total(terms) for terms in pool.expansion(0, ORDER, modulus=True)[::2]])
        self._log_phase = [full - modulus for full, modulus in zip(self._log_z, quenched, strict=True)]

        self.z_ratio, self.warnings = pool.samples.estimate(_z_ratio(self._log_z)), list[str]()
        if (shift := abs(self.z_ratio.value - _z_ratio(self._log_z[:-1]).value)) > self.z_ratio.error:
            self.warnings.append(f"Z_1/Z_0 has not converged: the sixth order changes it by {shift:.2g}")

    def at(self, mu: float) -> Point:
        slopes = _POWERS * mu ** (_POWERS - 1.0)
        averages = {"baryon_number": linear(slopes, self._log_z)}
        averages |= {name: linear([1, *mu**_POWERS], series) for name, series in self._series.items()}
        # A phase far above 1 only shows that its series has run away.
        if (log_phase := linear(mu**_POWERS, self._log_phase)).value < 1:
            averages["phase"] = log_phase.exp()
        results = {name: self.pool.samples.estimate(average) for name, average in averages.items()}

        effective = effective_samples(polynomial.polyval(mu, self._terms))
        faults = list(pool_faults(self.pool, mu, effective))
        *_, before, last = np.abs(slopes * [coefficient.value for coefficient in self._log_z])
        if last**2 > before * results["baryon_number"].error:
            faults.append(Fault.TAYLOR)
        return Point(mu, results, effective, faults)

    def tables(self) -> dict[str, list[Row]]:
        rows: list[Row] = []
        for n in range(ORDER // 2 + 1):
            averages = {"log_z": self._log_z[n - 1]} if n else {}
            averages |= {name: series[n] for name, series in self._series.items()}
            rows.append(
                {"order": 2 * n} | {name: self.pool.samples.estimate(a) for name, a in averages.items()}
            )
        return {"coefficients": rows}


def _quotient(numerator: Sequence[Average], denominator: Sequence[Average]) -> list[Average]:
    result: list[Average] = []
    for n, rest in enumerate(numerator):
        for k in range(n):
            rest -= result[k] * denominator[n - k]
        result.append(rest / denominator[0])
    return result


def _logarithm(z: Sequence[Average]) -> list[Average]:
    """ln(z/z₀) from its first order on, by (ln z)′ = z′/z."""
    slope = _quotient([n * coefficient for n, coefficient in enumerate(z)][1:], z)
    return [1 / n * coefficient for n, coefficient in enumerate(slope, start=1)]


def _z_ratio(log_z: Sequence[Average]) -> Average:
    """Z₁/Z₀ from ln Z = Σ_k b_k cosh kμ, which has the coefficients `log_z` and the period 2πi."""
    k, phi = np.arange(1, len(log_z) + 1), angles(1024)
    matching = np.linalg.inv(k ** (2 * k[:, None]) / np.cumprod(2 * k * (2 * k - 1))[:, None])
    # Each coefficient's part of ln Z(iφ).
    shapes = matching.T @ np.cos(np.outer(k, phi))
    exponent = [coefficient.value for coefficient in log_z] @ shapes
    z = np.exp(exponent - exponent.max())
    value = z @ np.cos(phi) / z.sum()
    return function_of(value, shapes @ (z * (np.cos(phi) - value)) / z.sum(), log_z)
