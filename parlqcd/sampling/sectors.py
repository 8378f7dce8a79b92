"""The projection of e^{x(θ)} on quark number, and how errors in x carry through it.

R_n is a Laurent coefficient of e^x in the fugacity z = e^{iθ}, so any circle |z| = r gives it. On the unit
circle a far sector drowns in the rounding of the near ones. On the circle through its saddle point it is
the largest of all.
"""

from math import ceil, copysign, exp, log, sqrt

import numpy as np

from parlqcd.trlog.exponential import Exponential, error_seen
from parlqcd.trlog.harmonics import angles, envelope

#: Dropped harmonics are followed this far beyond the last one that is kept, and no more are ever kept.
_TAIL = 40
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
        self._amplitudes, rounding = self._transform(values, 0.0)
        self._rounding = np.full(len(values), rounding)

    def sharpen(self, quarks: int, precision: float) -> None:
        """Use a second circle as well, if rounding leaves the sectors beside `quarks` less precise."""
        furthest = quarks + int(copysign(3, quarks))
        if self._rounding[0] < precision * abs(self[furthest]):
            return
        count, log_radius = len(self._amplitudes), self._saddle(quarks or furthest)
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
        own = 0.0 if self.exponential.solves else self.exponential.error * exp(abs(log_radius))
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
        return complex(self._amplitudes[quarks % len(self._amplitudes)])

    def size(self, quarks: int) -> float:
        """|R_n|, or the rounding error if that is larger."""
        return max(abs(self[quarks]), self._rounding[quarks % len(self._rounding)])

    def convolution(self, quarks: int, harmonics: np.ndarray) -> np.ndarray:
        """The projection of e^x · 2 Re Σ_w h_w (e^{iwθ} − 1), for harmonics h along the last axis."""
        below, above = self._beside(quarks, harmonics.shape[-1])
        return harmonics @ (below - self[quarks]) + harmonics.conj() @ (above - self[quarks])

    def _beside(self, quarks: int, harmonics: int) -> np.ndarray:
        """R_{n−w} and R_{n+w} for w = 1 ... harmonics."""
        return self._amplitudes.take(quarks + np.outer((-1, 1), np.arange(1, harmonics + 1)), mode="wrap")

    def sensitivity(self, quarks: int, harmonics: int) -> np.ndarray:
        """How much R_n can change for a change of 1 in each of c_1 ... c_harmonics."""
        return np.abs(self._beside(quarks, harmonics)).sum(axis=0) + 2 * abs(self[quarks])

    def solver_error(self, quarks: int, harmonics: int, error: float) -> float:
        """The error of R_n if each harmonic has its own `error`."""
        return error * float(np.linalg.norm(self.sensitivity(quarks, harmonics)))

    def truncation_error(self, quarks: int, harmonics: int) -> float:
        """The error of R_n from solving at 2·harmonics + 1 angles.

        Each higher harmonic is missing, and is also taken for the lower one that it aliases to.
        """
        exponential, length = self.exponential, harmonics + _TAIL
        noise = error_seen(exponential.error, exponential.rounding)
        sizes = envelope(exponential.resolved, length, noise)[harmonics:]
        sensitivity = self.sensitivity(quarks, length)
        aliased = sensitivity[:harmonics][::-1][:_TAIL]
        return float(sizes @ sensitivity[harmonics:] + sizes[: len(aliased)] @ aliased)

    def harmonics_for(self, quarks: tuple[int, ...], least: int, accuracy: float) -> int:
        """The fewest harmonics that give these R_n a relative `accuracy`, or the best within rounding."""

        def too_few(n: int, harmonics: int) -> bool:
            unavoidable = self.solver_error(n, harmonics, self.exponential.rounding)
            return self.truncation_error(n, harmonics) > max(accuracy * self.size(n), unavoidable)

        return next((w for w in range(least, _TAIL) if not any(too_few(n, w) for n in quarks)), _TAIL)

    def floor(self, quarks: int) -> float:
        """The whole numerical error of R_n. That of coarse solves cancels, and is left out."""
        exponential, floor = self.exponential, float(self._rounding[quarks % len(self._rounding)])
        if solves := exponential.solves:
            harmonics = solves.fine.shape[1]
            solver = self.solver_error(quarks, harmonics, exponential.error)
            floor += solves.weight * (solver + self.truncation_error(quarks, harmonics))
        return floor

    def mean_square(self, quarks: int, changes: np.ndarray) -> float:
        """The mean of |δ ln R_n|², to first order, over `changes` [sample, w] of the harmonics."""
        return float(np.mean(np.abs(self.convolution(quarks, changes) / self.size(quarks)) ** 2))
