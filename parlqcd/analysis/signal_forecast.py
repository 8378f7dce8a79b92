"""What a short trial says about the signal of a longer run (see docs/commands.md)."""

from dataclasses import dataclass
from math import ceil, hypot, inf, sqrt
from typing import Literal

import numpy as np

from parlqcd.analysis import gamma
from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.phase_averages import CLEAR_SIGNAL, SIGNAL

CONFIDENCE = 0.95

Verdict = Literal["yes", "no", "unknown"]


@dataclass(frozen=True)
class Forecast:
    """An average from a trial of `steps` steps. It lies between `low` and `high`, with about CONFIDENCE."""

    estimate: Estimate
    steps: int
    low: float
    high: float

    def steps_for(self, sigmas: float) -> tuple[float, float]:
        """The fewest and the most steps that may be needed to lie `sigmas` errors above zero."""
        fewest, most = (
            ceil(self.steps * (sigmas * self.estimate.error / value) ** 2) if value > 0 else inf
            for value in (self.high, self.low)
        )
        return fewest, most

    def verdict(self, steps: int) -> Verdict:
        """Whether a run of `steps` has a clear signal even at worst, or none even at best."""
        if steps >= self.steps_for(CLEAR_SIGNAL)[1]:
            return "yes"
        return "no" if steps < self.steps_for(SIGNAL)[0] else "unknown"


def forecast(series: np.ndarray, slowest: float = 0.5, rare_change: float = 0.0) -> Forecast:
    """⟨series⟩ with an interval that allows for how little a short chain knows of its own error.

    A short series hides its slow modes, so τ_int is taken to be at least `slowest`. It may also have missed
    an event that changes it by `rare_change` and occurs once in its length, such as a flip of the sign.
    """
    from scipy.special import stdtrit

    found, steps = gamma.mean(series), len(series)
    tau_int = max(found.tau_int, slowest)
    error = hypot(found.error * sqrt(tau_int / found.tau_int), rare_change * tau_int / steps)
    # Madras and Sokal: error² is known as from N/(2W + 1) independent samples, and the window W is near 3τ.
    freedom = max(1.0, steps / (6 * tau_int + 1))
    reach = error * stdtrit(freedom, (1 + CONFIDENCE) / 2)
    return Forecast(Estimate(found.value, error, tau_int), steps, found.value - reach, found.value + reach)
