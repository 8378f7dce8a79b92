"""Signs that a chain's averages cannot be trusted. Each check yields its warnings."""

from collections.abc import Iterator, Mapping
from math import ceil, isfinite, prod, sqrt

import numpy as np

from parlqcd.analysis import gamma
from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.labels import label
from parlqcd.analysis.phase_averages import History, observables, occasional_columns
from parlqcd.columns import FAILED, OWN

SIGMAS = 4
STEPS_PER_TAU = 100
# With fewer steps an error is too uncertain to test anything against.
FEWEST_STEPS = 50
LOW_ACCEPTANCE = 0.2
LONG_WAIT, LONG_WAIT_SHARE = 20, 0.05
# ⟨e^{−ΔH}⟩ = 1 needs starts drawn from e^{−H}. A projected chain draws them from e^{−H}|R̂|.
PROJECTION_ALLOWANCE = 0.1
#: How the warnings begin that concern one occasional measurement, and not the chain.
ON_MEASUREMENTS = "few measurements", "gaps", "renamed"
UPDATES = ("hmc", "gauge", "noise")
#: The columns that enter an average, beside the plaquette, the rectangle and |P|.
_RAW = ("phase", "ratio_up", "ratio_down", "condensate", "static_quark", "static_antiquark")


def raw_times(history: History) -> dict[str, float]:
    """τ_int of each history before reweighting, in steps. The noise of the phase would hide a slow mode."""
    series = observables(history) | {name: history[name].real for name in _RAW if name in history}
    times = {}
    for name, values in series.items():
        if len(steps := np.flatnonzero(np.isfinite(values))):
            # Measurements that are far apart, and so uncorrelated, say nothing of the steps in between.
            times[name] = 0.5 + (gamma.mean(values[steps]).tau_int - 0.5) * gamma.spacing(steps)
    return times


def too_short(history: History, results: Mapping[str, Estimate]) -> Iterator[str]:
    """The window, and so the error, is only reliable for N ≫ τ_int of the slowest history or average."""
    times = [(tau, f"the history of {label(name)}") for name, tau in raw_times(history).items()]
    sparse = [name for name, values in occasional_columns(history).items() if np.isnan(values).any()]
    times += [
        (one.tau_int, f"the average {label(name)}") for name, one in results.items() if name not in sparse
    ]
    slowest, name = max((time for time in times if isfinite(time[0])), default=(0.5, ""))
    steps, needed = len(history["plaquette"]), max(FEWEST_STEPS, ceil(STEPS_PER_TAU * slowest))
    if steps < needed:
        which = f" ({slowest:.1f}, in {name})" if needed > FEWEST_STEPS else ""
        yield (
            f"too short: reliable errors need {STEPS_PER_TAU} times the largest tau_int{which}, "
            f"so at least {needed} measured steps, not {steps}"
        )


def few_measurements(name: str, values: np.ndarray, result: Estimate) -> Iterator[str]:
    """The same for the `result` of `values` that are NaN on some steps."""
    if np.isnan(values).any():
        yield from few_values(name, np.flatnonzero(~np.isnan(values)), result)


def few_values(name: str, steps: np.ndarray, result: Estimate) -> Iterator[str]:
    """The same for a `result` that was measured on these `steps`."""
    tau_int = np.nan_to_num(result.tau_int) / gamma.spacing(steps)
    if len(steps) < (needed := max(FEWEST_STEPS, ceil(STEPS_PER_TAU * tau_int))):
        yield (
            f"few measurements of {name}: a reliable error needs at least {needed} values, "
            f"not {len(steps)}; raise run.steps, and go on measuring it"
        )


def gaps(name: str, history: History, every: int) -> Iterator[str]:
    """Where an own observable has no value, though it was due after each `every` steps. It may begin late.

    The first two releases did not mark a NaN that a function returned. But it leaves a gap that is longer
    than those beside it, which a change of `measure.every` does not.
    """
    values = history[OWN + name]
    steps = np.flatnonzero(~np.isnan(values.reshape(len(values), prod(values.shape[1:]))).all(axis=1))
    if not len(steps):
        return
    between = np.diff(steps)
    beside = np.maximum(np.append(every, between)[:-1], np.append(between, every)[1:])
    if failures := np.nansum(history.get(FAILED + name, 0)):
        yield (
            f"gaps in {name}: its function returned NaN on {failures:.0f} of {failures + len(steps):.0f} "
            "calls, and the average over the others is biased if that depends on the field"
        )
    elif (between > beside).any():
        yield (
            f"gaps in {name}: between its {len(steps)} values it was left out on resuming, or its function "
            "returned NaN, which biases its average if that depends on the field"
        )
    elif (since := len(values) - 1 - steps[-1]) >= max([every, *between[-1:]]):
        yield (
            f"gaps in {name}: it has no value on the last {since} steps; a run measures it only as long as "
            "its function is given to parlqcd.run(..., observables=...)"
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
            f"not thermalised: {label(name)} drifts from {head.mean():.5g} in the first tenth of the "
            f"measured steps to {late} in the last half; leave out the first N steps with "
            "`analyze --skip N`, and run longer if too few remain"
        )


def acceptances(history: History) -> dict[str, np.ndarray]:
    """Which steps accepted each kind of update."""
    return {name: history[f"{name}_accepted"] for name in UPDATES if f"{name}_accepted" in history}


def is_stuck(history: History) -> bool:
    """Whether any kind of update earns the warning."""
    return any(any(stuck(name, series)) for name, series in acceptances(history).items() if len(series))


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
            "is too coarse, or its solver tolerances are too loose; go on with more hmc.steps and leave out "
            "the earlier steps with `analyze --skip N`, or make a new run with tighter tolerances"
        )
