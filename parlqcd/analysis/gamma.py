"""Errors that include autocorrelation: the Gamma method of U. Wolff, hep-lat/0306017."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

import numpy as np

from parlqcd.analysis.estimate import Estimate

# Wolff's S: the slowest mode is taken to decay this many times more slowly than τ_int suggests.
WINDOW_FACTOR = 2.0
# A gap of more than this many usual ones is a pause in the measurements.
_PAUSE = 10
# The share of a series over which its autocorrelation is summed in any case.
_least_window = ContextVar("least_window", default=0.0)


def window_share(series: np.ndarray) -> float:
    """The automatic window of a series, as a share of its length."""
    if len(series) < 2 or not np.isfinite(series).all() or np.ptp(series) == 0:
        return 0.0
    return _window(_partial_sums(autocovariance(series - series.mean())), len(series)) / len(series)


@contextmanager
def with_slow_mode(share: float) -> Iterator[None]:
    """Within it, each error allows for a mode as slow as that of a series with this `window_share`.

    The automatic window ends where a series' own autocorrelation is lost in its noise. Under the noise of a
    phase or of an estimator, that leaves out most of a slow mode, such as that of the plaquette.
    """
    token = _least_window.set(share)
    try:
        yield
    finally:
        _least_window.reset(token)


def slow_share() -> float:
    """The share that `with_slow_mode` has set, for errors that are to be found after it has ended."""
    return _least_window.get()


def mean(series: np.ndarray) -> Estimate:
    """⟨a⟩."""
    value = series.mean()
    return derived(value, series - value)


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> Estimate:
    """f = ⟨a⟩/⟨b⟩, which fluctuates as δf_i = (a_i − f b_i)/⟨b⟩."""
    norm = denominator.mean()
    value = numerator.mean() / norm
    return derived(value, (numerator - value * denominator) / norm)


def derived(value: float, fluctuations: np.ndarray) -> Estimate:
    """A function f of averages, from its linearised fluctuations δf_i = Σ_a (∂f/∂⟨a⟩)(a_i − ⟨a⟩).

    error² = 2 τ Γ(0)/N, with τ = (½ + Σ_{t=1..W} Γ(t)/Γ(0)) (1 + (2W + 1)/N). The last factor undoes the
    bias from subtracting the sample's own mean; τ_int is τ without the share 1 + 1/N that belongs to Γ(0).
    """
    steps = len(fluctuations)
    if steps < 2 or not np.isfinite(fluctuations).all():
        return Estimate(float(value))
    if np.ptp(fluctuations) == 0:
        return Estimate(float(value), 0.0, 0.5)
    # In units of the largest, squares neither overflow nor underflow.
    unit = np.abs(fluctuations).max()
    gamma = autocovariance(fluctuations / unit)
    partial_sums = _partial_sums(gamma)
    windows = _window(partial_sums, steps), min(round(slow_share() * steps), len(gamma) - 1)
    tau = max(partial_sums[window] * (1 + (2 * window + 1) / steps) for window in (windows[0], max(windows)))
    error = unit * np.sqrt(2 * tau * gamma[0] / steps)
    return Estimate(float(value), float(error), float(tau / (1 + 1 / steps)))


def spacing(steps: np.ndarray) -> float:
    """The mean distance between measurements that were made on these `steps`, apart from any pauses."""
    gaps = np.diff(steps)
    return float(gaps[gaps <= _PAUSE * np.median(gaps)].mean()) if len(gaps) else 1.0


def in_steps(estimate: Estimate, steps: np.ndarray) -> Estimate:
    """An estimate from measurements on these `steps`, with its τ_int in steps and not in measurements.

    So error² = 2 τ_int Γ(0)/N holds for the N steps that they span, and τ_int is at least half their spacing.
    """
    return replace(estimate, tau_int=estimate.tau_int * spacing(steps))


def autocovariance(fluctuations: np.ndarray) -> np.ndarray:
    """Γ(t) = Σ_i δ_i δ_{i+t} / (N − t), for t < N/2."""
    steps = len(fluctuations)
    padded = 1 << (steps + steps // 2).bit_length()
    power = np.abs(np.fft.rfft(fluctuations, padded)) ** 2
    return np.fft.irfft(power)[: steps // 2] / (steps - np.arange(steps // 2))


def _partial_sums(gamma: np.ndarray) -> np.ndarray:
    """τ for each window. Anticorrelation is noise in a Metropolis chain, and must not shrink the error."""
    return np.maximum(np.cumsum(gamma / gamma[0]) - 0.5, 0.5)


def _window(partial_sums: np.ndarray, steps: int) -> int:
    """The first W at which truncation, e^{−W/τ}, costs less than noise, τ/√(WN)."""
    windows = np.arange(1, len(partial_sums))
    tau_int = partial_sums[1:]
    with np.errstate(divide="ignore"):
        tau = WINDOW_FACTOR / np.log((2 * tau_int + 1) / (2 * tau_int - 1))
        enough = np.exp(-windows / tau) <= tau / np.sqrt(windows * steps)
    return int(windows[enough][0]) if enough.any() else len(windows)
