"""The projection of e^{x(θ)} on quark number, and how errors in x carry through it.

R_n is a Laurent coefficient of e^x in the fugacity z = e^{iθ}, so any circle |z| = r gives it. On the unit
circle a far sector drowns in the rounding of the near ones. On the circle through its saddle point it is
the largest of all.

A root has a branch point at |z| = 1/|λ| for each mode, and its R_n is defined by the unit circle. So its
circles stay inside the first branch point, even if the saddle point lies beyond.
"""

from math import ceil, copysign, exp, inf, log, sqrt

import numpy as np

from parlqcd.trlog.exponential import Exponential, Scaled
from parlqcd.trlog.harmonics import angles

_EPSILON = 4 * np.finfo(float).eps
#: Logarithms are cut off here, short of overflow, and a coefficient of zero counts as this.
_HUGE, _TINY = 300.0, 1e-300
#: The saddle point is sought with this many angles, in steps of ln r of up to this, and this far.
_SEARCH_ANGLES, _LONGEST_STEP, _FURTHEST = 18, 0.5, 16.0
#: The search begins so far in ln r before 1/|λ|, since all modes together can be much more than one.
_NEARER, _SMALLEST_MODES = 8.0, 1e-100
#: Near a branch point the coefficients fall slowly. So a root's circles get this multiple of the angles, and
#: keep so far from it that what they mistake for R_n has fallen by e to this power.
_MORE_ANGLES, _FALL = 4, 35


def default_sectors(baryon_number: int, spatial_volume: int) -> int:
    """A B_N at which B − 1, B and B + 1 mix with nothing: the spread of R_B in B grows like √V₃."""
    return 2 * abs(baryon_number) + 2 + 4 * ceil(sqrt(spatial_volume))


class Sectors:
    """R_n = (1/N) Σ_k e^{−inθ_k} e^{x(θ_k)} for n quarks.

    They span more powers of ten than a float has. So their logarithms are kept, and values are given in
    units of the size of one sector: its modulus, or its rounding error if that is larger.
    """

    def __init__(self, exponential: Exponential) -> None:
        self.exponential = exponential
        #: The number of angles.
        self.count, self._any_circle = len(exponential.real[1]), False
        self._logs, log_rounding = self._transform(exponential.real, 0.0)
        self._log_rounding = np.full(self.count, log_rounding)
        #: ln r at the first branch point, and the angles of further circles.
        self._branch = -log(exponential.largest_mode) if exponential.largest_mode else inf
        self._angles = angles(self.count * (_MORE_ANGLES if exponential.largest_mode else 1))

    def sharpen(self, n: int, precision: float) -> bool:
        """Use a further circle, if rounding leaves the sectors beside `n` less precise.

        Returns False if a branch point is in the way of that precision.
        """
        if not self._any_circle and self._branch < inf:
            self._log_rounding[:] = inf
            self._add_circle(0, 0.0)
        furthest, self._any_circle = n + int(copysign(3, n)), True
        if max(map(self._rounding, (n, furthest))) < precision:
            return True
        self._add_circle(n, log_radius := self._saddle(n or furthest))
        return abs(log_radius) + _LONGEST_STEP < self._limit or self._rounding(n) < precision

    def _add_circle(self, n: int, log_radius: float) -> None:
        count = self.count
        logs, log_rounding = self._transform(self.exponential.at(self._angles - 1j * log_radius), log_radius)
        if self._branch < inf:
            aliased = logs.real.max() - (len(logs) - count / 2) * (self._branch - abs(log_radius))
            log_rounding = np.logaddexp(log_rounding, aliased)
        numbers = n + (np.arange(count) - n + count // 2) % count - count // 2
        logs, rounding = (
            logs.take(numbers, mode="wrap") - numbers * log_radius,
            log_rounding - numbers * log_radius,
        )
        self._logs = np.where(rounding < self._log_rounding, logs, self._logs)
        self._log_rounding = np.minimum(rounding, self._log_rounding)

    def _transform(self, scaled: Scaled, log_radius: float) -> tuple[np.ndarray, float]:
        """The logarithms of the Fourier coefficients, and of their rounding error with that of an exact x."""
        log_scale, values = scaled
        own = self.exponential.rounding * max(1.0, self.exponential.mode_size * exp(abs(log_radius)))
        rounding = (_EPSILON + own) * sqrt(np.mean(np.abs(values) ** 2))
        return log_scale + np.log(np.fft.fft(values) / len(values) + _TINY), log_scale + log(rounding)

    def _rounding(self, n: int) -> float:
        return exp(self._log_rounding[n % self.count] - self.log_size(n))

    @property
    def _limit(self) -> float:
        """The largest ln r that a branch point allows."""
        return max(0.0, self._branch - _FALL / (_MORE_ANGLES - 0.5) / self.count)

    def _saddle(self, n: int) -> float:
        """The ln r at which the largest |e^x z^{−n}| on the circle, a convex function, stops falling."""

        def height(distance: float) -> float:
            log_scale, values = self.exponential.at(angles(_SEARCH_ANGLES) - 1j * copysign(distance, n))
            return log_scale + log(np.abs(values).max()) - abs(n) * distance

        # In cold matter x is flat until the fugacity makes up for the smallness of all modes.
        flat = -log(max(self.exponential.mode_size, _SMALLEST_MODES))
        step, limit = min(_LONGEST_STEP, 2 / sqrt(abs(n))), min(flat + _FURTHEST, self._limit)
        here = height(distance := min(limit, max(0.0, flat - _NEARER)))
        while distance < limit and (there := height(further := min(limit, distance + step))) < here - 0.1:
            distance, here = further, there
        return copysign(distance, n)

    def log_size(self, n: int) -> float:
        """The logarithm of the size of R_n."""
        return float(max(self._logs[n % self.count].real, self._log_rounding[n % self.count]))

    def ratio(self, n: int, unit: int) -> complex:
        """R_n over the size of R_unit."""
        return complex(self._scaled(self._logs[n % self.count], unit))

    def beside(self, n: int, count: int, unit: int) -> np.ndarray:
        """The same for R_{n−w} and R_{n+w}, as [side, w] for w = 1 ... count."""
        return self._scaled(
            self._logs.take(n + np.outer((-1, 1), np.arange(1, count + 1)), mode="wrap"), unit
        )

    def sensitivity(self, n: int, harmonics: int, unit: int) -> np.ndarray:
        """How much that ratio can change for a change of 1 in each of h_1 ... h_harmonics."""
        return np.abs(self.beside(n, harmonics, unit)).sum(axis=0) + 2 * abs(self.ratio(n, unit))

    def floor(self, n: int, unit: int) -> float:
        """The whole numerical error of that ratio. That of coarse solves cancels, and is left out."""
        errors, rounding = self.exponential.errors, self._log_rounding[n % self.count]
        return float(self._scaled(rounding, unit) + errors @ self.sensitivity(n, len(errors), unit))

    def circle(self, n: int) -> np.ndarray:
        """The complex angles on which the projection on n quarks is most precise."""
        if not self._any_circle:
            return angles(self.count)
        return self._angles - 1j * (self._saddle(n) if n else 0.0)

    def insert(self, n: int, theta: np.ndarray, observable: np.ndarray) -> tuple[np.ndarray, float]:
        """The projection on n quarks of O(θ) e^{x(θ)} over the size of R_n, from O[..., angle] on a `circle`.

        The second result is the rounding error for an O of the size 1.
        """
        log_radius, (log_scale, values) = -theta[0].imag, self.exponential.at(theta)
        logs = np.array([log_scale, self._transform((log_scale, values), log_radius)[1]])
        scale, rounding = self._scaled(logs - n * log_radius, n)
        return scale * np.mean(observable * values * np.exp(-1j * n * theta.real), axis=-1), rounding

    def _scaled(self, logs: np.ndarray, unit: int) -> np.ndarray:
        exponents = logs - self.log_size(unit)
        return np.exp(exponents - np.maximum(exponents.real - _HUGE, 0))
