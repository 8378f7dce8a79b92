"""Signs that a chain's averages cannot be trusted. Each check yields its warnings."""

from collections.abc import Iterator, Mapping
from math import ceil, isfinite, sqrt

import numpy as np

from parlqcd.analysis import gamma
from parlqcd.analysis.estimate import Estimate

SIGMAS = 4
STEPS_PER_TAU = 100
# With fewer steps an error is too uncertain to test anything against.
FEWEST_STEPS = 50
LOW_ACCEPTANCE = 0.2
LONG_WAIT, LONG_WAIT_SHARE = 20, 0.05
# ⟨e^{−ΔH}⟩ = 1 needs starts drawn from e^{−H}. A projected chain draws them from e^{−H}|R̂|.
PROJECTION_ALLOWANCE = 0.1


def too_short(steps: int, results: Mapping[str, Estimate]) -> Iterator[str]:
    """The window, and so the error, is only reliable for N ≫ τ_int."""
    slowest = max((result.tau_int for result in results.values() if isfinite(result.tau_int)), default=0.5)
    if steps < (needed := max(FEWEST_STEPS, ceil(STEPS_PER_TAU * slowest))):
        yield (
            f"too short: reliable errors need {STEPS_PER_TAU} times the largest tau_int, "
            f"so at least {needed} measured steps, not {steps}"
        )


def drifting(name: str, series: np.ndarray) -> Iterator[str]:
    """Compare the first tenth with the last half. Both errors come from the half, which drifts less."""
    if len(series) < FEWEST_STEPS:
        return
    head, tail = series[: len(series) // 10], series[len(series) // 2 :]
    late = gamma.mean(tail)
    if late.error > 0 and abs(head.mean() - late.value) > SIGMAS * late.error * sqrt(
        1 + len(tail) / len(head)
    ):
        yield (
            f"not thermalised: {name} drifts from {head.mean():.5g} in the first tenth of the measured "
            f"steps to {late} in the last half"
        )


def stuck(name: str, accepted: np.ndarray) -> Iterator[str]:
    """Few acceptances, or one long run of rejections."""
    steps = len(accepted)
    wait = int(np.diff(np.flatnonzero(accepted), prepend=-1, append=steps).max()) - 1
    if accepted.mean() < LOW_ACCEPTANCE:
        yield f"stuck: the {name} acceptance is only {accepted.mean():.2g}"
    elif wait >= max(LONG_WAIT, LONG_WAIT_SHARE * steps):
        yield f"stuck: {wait} {name} updates in a row were rejected, of {steps} in all"


def inexact(steps: int, exp_minus_dh: Estimate, projected: bool) -> Iterator[str]:
    """Reversible, area-preserving molecular dynamics has ⟨e^{−ΔH}⟩ = 1."""
    allowed = SIGMAS * exp_minus_dh.error + (PROJECTION_ALLOWANCE if projected else 0)
    if steps >= FEWEST_STEPS and abs(exp_minus_dh.value - 1) > allowed:
        yield (
            f"<exp(-dH)> is {exp_minus_dh}, not 1: the chain is out of equilibrium, its integrator "
            "is too coarse, or its solver tolerances are too loose"
        )
