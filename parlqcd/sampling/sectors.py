"""The projection of e^{x(θ)} on quark number, and how errors in x carry through it."""

from math import ceil, sqrt

import numpy as np

from parlqcd.trlog.exponential import Exponential
from parlqcd.trlog.harmonics import angles, difference_from, envelope

#: Dropped harmonics are followed this far beyond the last one that is kept.
_TAIL = 40


def default_sectors(baryon_number: int, spatial_volume: int) -> int:
    """A B_N at which B − 1, B and B + 1 mix with nothing: the spread of R_B in B grows like √V₃."""
    return 2 * abs(baryon_number) + 2 + 4 * ceil(sqrt(spatial_volume))


class Sectors:
    """R_n = (1/N) Σ_k e^{−inθ_k} e^{x(θ_k)} for n quarks, in units of the exponential's scale."""

    def __init__(self, exponential: Exponential) -> None:
        self.exponential = exponential
        self._amplitudes = np.fft.fft(exponential.values) / len(exponential.values)
        self.rounding = 4 * np.finfo(float).eps * float(np.sqrt(np.mean(exponential.values**2)))

    def __getitem__(self, quarks: int) -> complex:
        return complex(self._amplitudes[quarks % len(self._amplitudes)])

    def sensitivity(self, quarks: int, harmonics: int) -> np.ndarray:
        """How much R_n can change for a change of 1 in each of c_1 ... c_harmonics."""
        windings, sizes = np.arange(1, harmonics + 1), np.abs(self._amplitudes)
        above, below, here = (sizes.take(quarks + w, mode="wrap") for w in (windings, -windings, 0))
        return above + below + 2 * here

    def solver_error(self, quarks: int, harmonics: int, error: float) -> float:
        """The error of R_n if each harmonic has its own `error`."""
        return error * float(np.linalg.norm(self.sensitivity(quarks, harmonics)))

    def truncation_error(self, quarks: int, harmonics: int) -> float:
        """The error of R_n from solving at 2·harmonics + 1 angles.

        Each higher harmonic is missing, and is also taken for the lower one that it aliases to.
        """
        exponential, length = self.exponential, harmonics + _TAIL
        sizes = envelope(exponential.harmonics, length, exponential.error / 10)[harmonics:]
        sensitivity = self.sensitivity(quarks, length)
        aliased = sensitivity[:harmonics][::-1][:_TAIL]
        return float(sizes @ sensitivity[harmonics:] + sizes[: len(aliased)] @ aliased)

    def floor(self, quarks: int) -> float:
        """The whole numerical error of R_n."""
        exponential = self.exponential
        harmonics = exponential.harmonics.shape[1]
        dropped = self.truncation_error(quarks, harmonics) if exponential.interpolated else 0.0
        return self.rounding + self.solver_error(quarks, harmonics, exponential.error) + dropped

    def noise_variance(self, quarks: int) -> float:
        """The variance of the complex ln R_n that a single noise would give, to first order."""
        values, harmonics = self.exponential.values, self.exponential.harmonics
        theta = angles(len(values))
        fluctuations = difference_from(harmonics - harmonics.mean(axis=0), theta)
        responses = fluctuations @ (values * np.exp(-1j * quarks * theta)) / len(values)
        return float(np.sum(np.abs(responses) ** 2)) / max(len(responses) - 1, 1) / self.size(quarks) ** 2

    def size(self, quarks: int) -> float:
        """|R_n|, or the rounding error if that is larger."""
        return max(abs(self[quarks]), self.rounding)
