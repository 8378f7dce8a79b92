"""The projection of e^{x(θ)} on quark number, and how errors in x carry through it.

R_n is a Laurent coefficient of e^x in the fugacity z = e^{iθ}, so any circle |z| = r gives it. On the unit
circle a far sector drowns in the rounding of the near ones. On the circle through its saddle point it is
the largest of all.
"""

from math import ceil, copysign, exp, log, sqrt

import numpy as np

from parlqcd.trlog.exponential import Exponential
from parlqcd.trlog.harmonics import angles

_EPSILON = 4 * np.finfo(float).eps
#: Logarithms are cut off here, short of overflow.
_HUGE = 300.0
#: The saddle point is sought with this many angles, up to this ln r.
_SEARCH_ANGLES, _FURTHEST = 18, 16.0


def default_sectors(baryon_number: int, spatial_volume: int) -> int:
    """A B_N at which B − 1, B and B + 1 mix with nothing: the spread of R_B in B grows like √V₃."""
    return 2 * abs(baryon_number) + 2 + 4 * ceil(sqrt(spatial_volume))


class Sectors:
    """R_n = (1/N) Σ_k e^{−inθ_k} e^{x(θ_k)} for n quarks, in units of e^{log_scale}."""

    def __init__(self, exponential: Exponential) -> None:
        self.exponential = exponential
        self.log_scale, values = exponential.real
        #: The number of angles.
        self.count, self._any_circle = len(values), False
        self._amplitudes, rounding = self._transform(values, 0.0)
        self._rounding = np.full(len(values), rounding)

    def sharpen(self, quarks: int, precision: float) -> None:
        """Use a second circle as well, if rounding leaves the sectors beside `quarks` less precise."""
        furthest, self._any_circle = quarks + int(copysign(3, quarks)), True
        if self._rounding[furthest % self.count] < precision * abs(self[furthest]):
            return
        count, log_radius = self.count, self._saddle(quarks or furthest)
        log_scale, values = self.exponential.at(angles(count) - 1j * log_radius)
        amplitudes, rounding = self._transform(values, log_radius)
        log_scale -= quarks * log_radius
        beyond = (np.arange(count) - quarks + count // 2) % count - count // 2
        new = np.exp(np.clip(-beyond * log_radius, -_HUGE, _HUGE))
        old = exp(min(_HUGE, self.log_scale - log_scale))
        better = rounding * new < self._rounding * old
        self._amplitudes = np.where(better, amplitudes * new, self._amplitudes * old)
        self._rounding = np.where(better, rounding * new, self._rounding * old)
        self.log_scale = log_scale

    def _transform(self, values: np.ndarray, log_radius: float) -> tuple[np.ndarray, float]:
        """The Fourier coefficients and their rounding error, which for an exact x includes its own."""
        own = self.exponential.rounding * exp(abs(log_radius))
        return np.fft.fft(values) / len(values), (_EPSILON + own) * sqrt(np.mean(np.abs(values) ** 2))

    def _saddle(self, quarks: int) -> float:
        """The ln r at which the largest |e^x z^{−n}| on the circle, a convex function, stops falling."""

        def height(log_radius: float) -> float:
            log_scale, values = self.exponential.at(angles(_SEARCH_ANGLES) - 1j * log_radius)
            return log_scale + log(np.abs(values).max()) - quarks * log_radius

        step = copysign(min(0.5, 2 / sqrt(abs(quarks))), quarks)
        log_radius, here = 0.0, height(0.0)
        while abs(log_radius) < _FURTHEST and (there := height(log_radius + step)) < here - 0.1:
            log_radius, here = log_radius + step, there
        return log_radius

    def __getitem__(self, quarks: int) -> complex:
        return complex(self._amplitudes[quarks % self.count])

    def size(self, quarks: int) -> float:
        """|R_n|, or the rounding error if that is larger."""
        return max(abs(self[quarks]), self._rounding[quarks % self.count])

    def sensitivity(self, quarks: int, harmonics: int) -> np.ndarray:
        """How much R_n can change for a change of 1 in each of c_1 ... c_harmonics."""
        beside = self._amplitudes.take(quarks + np.outer((-1, 1), np.arange(1, harmonics + 1)), mode="wrap")
        return np.abs(beside).sum(axis=0) + 2 * abs(self[quarks])

    def floor(self, quarks: int) -> float:
        """The whole numerical error of R_n. That of coarse solves cancels, and is left out."""
        errors = self.exponential.errors
        return float(self._rounding[quarks % self.count] + errors @ self.sensitivity(quarks, len(errors)))

    def circle(self, quarks: int) -> np.ndarray:
        """The complex angles on which the projection on n quarks is most precise."""
        return angles(self.count) - 1j * (self._saddle(quarks) if quarks and self._any_circle else 0.0)

    def insert(self, quarks: int, theta: np.ndarray, observable: np.ndarray) -> tuple[np.ndarray, float]:
        """The projection on n quarks of O(θ) e^{x(θ)}, from O[..., angle] on a `circle`.

        The second result is the rounding error for an O of the size 1.
        """
        log_radius, (log_scale, values) = -theta[0].imag, self.exponential.at(theta)
        scale = exp(min(_HUGE, log_scale - quarks * log_radius - self.log_scale))
        mean = np.mean(observable * values * np.exp(-1j * quarks * theta.real), axis=-1)
        return mean * scale, self._transform(values, log_radius)[1] * scale
