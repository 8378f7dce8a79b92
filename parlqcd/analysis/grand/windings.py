"""D = (det M)^N_f at any complex μ = μ_B/T, from the winding harmonics of each configuration:

    x(μ) = Σ_w h_w (e^{wμ/3} − 1) + h_w* (e^{−wμ/3} − 1).

At μ = 3iθ this is x(θ). At real μ the sum converges only while the h_w fall faster than e^{−w|μ|/3}.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import factorial

from parlqcd.analysis.grand import power_series
from parlqcd.analysis.grand.ensemble import Ensemble
from parlqcd.trlog.harmonics import envelope
from parlqcd.trlog.stochastic_series import series_of_stored_noises

#: Dropped harmonics are followed this far beyond the last one that is kept.
_TAIL = 40
_NUMBERS_AT_ONCE = 2**19


class Windings:
    """The harmonics of all configurations of some ensembles."""

    def __init__(self, ensembles: Sequence[Ensemble]) -> None:
        def column(name: str) -> np.ndarray:
            return np.concatenate([ensemble.columns[name] for ensemble in ensembles])

        samples = _aligned([ensemble.columns["harmonics"] for ensemble in ensembles])
        self._noises, self._counts = column("harmonics_noises"), np.isfinite(samples[..., 0]).sum(axis=1)
        self._theta = np.concatenate([np.full(len(e.steps), e.theta) for e in ensembles])
        self.exact = not self._noises.any()

        # A harmonic below its numerical error is left out, since a real μ would only magnify that error.
        mean, measured = np.nanmean(samples, axis=1), samples.shape[-1]
        error = column("harmonics_error").max()
        sizes = envelope(mean, measured + _TAIL, error / 10)
        kept = int(np.clip(np.sum(sizes > error), 1, measured))
        self._samples = samples[..., :kept]
        #: [configuration, w], averaged over the noises.
        self.mean = mean[:, :kept]
        #: The numerical error of h_1, h_2, ...: a dropped one is missing, and aliases to a lower one too.
        self.errors = np.where(np.arange(len(sizes)) < kept, error, sizes)
        aliased = sizes[measured:][:measured]
        self.errors[measured - len(aliased) : measured] += aliased[::-1]

    def truncation(self, mu: float) -> float:
        """The numerical error of x at a real μ. It is huge where the harmonics diverge."""
        windings = np.arange(1, len(self.errors) + 1)
        return float(self.errors @ (2 * np.cosh(np.minimum(windings * abs(mu) / 3, 600)) - 2))

    def ratio(self, mu: np.ndarray, order: int, log_factor: np.ndarray, modulus: bool = False) -> np.ndarray:
        """e^{log_factor} D(μ + δ) / D[θ] without bias, as [power of δ, configuration, μ].

        θ is that of the configuration's own ensemble. With `modulus`, the ratio's modulus at real δ.
        """
        result = np.empty((order + 1, len(self.mean), len(mu)), float if modulus else complex)
        for noises, count in set(zip(self._noises, self._counts, strict=True)):
            alike = np.flatnonzero((self._noises == noises) & (self._counts == count))
            for rows in np.array_split(alike, 1 + count * result[:, alike].size // _NUMBERS_AT_ONCE):
                x = exponent(self._samples[rows, :count].swapaxes(0, 1), self._theta[rows], mu, order)
                x[:, 0] += log_factor[rows, None]
                result[:, rows] = unbiased_exponential(x.real if modulus else x, int(noises))
        return result

    def log_ratio(self, mu: np.ndarray) -> np.ndarray:
        """The logarithm of the ratio's modulus, [configuration, μ]. It is noisy, and only a scale."""
        return exponent(self.mean[None], self._theta, mu, 0)[0, 0].real


def unbiased_exponential(x: np.ndarray, noises: int) -> np.ndarray:
    """e^x for power series x[sample, power, ...]: `noises` and the further ones, or with 0 one exact sample.

    Half of the noises give the centre x̄ of the series, the others its terms. Then the halves change places.
    """
    if noises == 0:
        return power_series.exponential(x[0])
    first, second, further = np.split(x, [noises // 2, noises])
    one = np.zeros_like(x[0])
    one[0] = 1

    def times(sample: np.ndarray, stack: np.ndarray) -> np.ndarray:
        return power_series.product(sample[:, None], stack.swapaxes(0, 1)).swapaxes(0, 1)

    def about(centre: np.ndarray, half: np.ndarray) -> np.ndarray:
        y = np.concatenate([half, further]) - centre
        rest = series_of_stored_noises(len(half)).of_length(len(y))(y, one=one, times=times)
        return power_series.product(power_series.exponential(centre), rest)

    return (about(first.mean(axis=0), second) + about(second.mean(axis=0), first)) / 2


def exponent(harmonics: np.ndarray, theta: np.ndarray, mu: np.ndarray, order: int) -> np.ndarray:
    """x(μ + δ) − x(θ) as [sample, power of δ, configuration, μ], from harmonics[sample, configuration, w]."""
    windings, powers = np.arange(1, harmonics.shape[-1] + 1), np.arange(order + 1)[:, None, None]
    forward, backward = (
        rate**powers / factorial(powers) * np.exp(rate * mu)
        for rate in (windings[:, None] / 3, -windings[:, None] / 3)
    )
    x = harmonics[:, None] @ forward + harmonics[:, None].conj() @ backward
    x[:, 0] -= 2 * np.sum(harmonics * np.exp(1j * np.outer(theta, windings)), axis=-1, keepdims=True).real
    return x


def _aligned(parts: list[np.ndarray]) -> np.ndarray:
    """One array with the harmonics that all configurations have, and NaN for samples that some lack."""
    harmonics = min(np.isfinite(part[:, 0]).sum(axis=1).min() for part in parts)
    samples = max(np.isfinite(part[..., 0]).sum(axis=1).max() for part in parts)
    parts = [part[:, :samples, :harmonics] for part in parts]
    return np.concatenate(
        [
            np.pad(part, ((0, 0), (0, samples - part.shape[1]), (0, 0)), constant_values=np.nan)
            for part in parts
        ]
    )
