"""A trial's history becomes a prediction for the full run (see docs/commands.md)."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import e, sqrt
from typing import Any

import numpy as np

from parlqcd.analysis import gamma
from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.phase_averages import CLEAR_SIGNAL, FLOOR_FATAL, SIGNAL
from parlqcd.analysis.replicas import Replica
from parlqcd.analysis.signal_forecast import Forecast, Verdict, forecast

FEWEST_STEPS = 20
#: Any trial earns these warnings, and the verdict takes their place.
_EXPECTED = ("too short", "no signal", "weak signal", "no measured steps")


@dataclass(frozen=True)
class Outlook:
    """Whether an average will have a signal, and why."""

    verdict: Verdict
    reason: str
    forecast: Forecast | None = None


@dataclass(frozen=True)
class Prediction:
    """For a run of `thermalization` and `steps` steps with the physics of `trial`."""

    trial: Replica
    thermalization: int
    steps: int

    @property
    def seconds_per_step(self) -> Estimate | None:
        """Of the measured steps, or else of those that had a weight. The first also compiles or tunes."""
        history = self.trial.history
        seconds = self.trial.measured.get("seconds", np.empty(0))[1:]
        if not len(seconds) and history:
            seconds = history["seconds"][np.isfinite(history.get("phase", history["seconds"]))][1:]
        return gamma.mean(seconds) if len(seconds) else None

    @property
    def noises(self) -> float | None:
        """The mean number of noises in one estimate of the weight. A stochastic series uses e − 1."""
        tuned: Mapping[str, Any] = self.trial.tuned
        if "estimator.noises" in tuned or "projection.flavours" not in tuned:
            return tuned.get("estimator.noises")
        terms = (e - 1) * tuned["projection.flavours"]
        return terms * (1 + tuned.get("projection.coarse_noises", 0)) + tuned.get("projection.pilots", 0)

    @property
    def errors(self) -> dict[str, float]:
        """The errors to expect of the results that the trial has. They fall as 1/√steps."""
        summary = self.trial.summary
        if summary.steps < FEWEST_STEPS or not self.steps:
            return {}
        return {
            name: result.error * sqrt(max(1, self._slowest / result.tau_int) * summary.steps / self.steps)
            for name, result in summary.results.items()
            if result.error >= 0 and name != "exp_minus_dh"
        }

    @property
    def _slowest(self) -> float:
        """The largest τ_int of the gauge field. Moving in a share a of the steps, it has at least 1/a − ½."""
        measured, acceptance = self.trial.measured, self.trial.summary.acceptance.get("gauge") or 1
        series = measured["plaquette"], np.abs(measured["polyakov"])
        return max(1 / acceptance - 0.5, *(gamma.mean(values).tau_int for values in series))

    @property
    def warnings(self) -> list[str]:
        return [text for text in self.trial.summary.warnings if not text.startswith(_EXPECTED)]

    def signal(self) -> Outlook:
        """Whether there will be any averages."""
        summary = self.trial.summary
        if summary.steps < FEWEST_STEPS:
            return Outlook("unknown", f"the trial measured {summary.steps} steps, and needs {FEWEST_STEPS}")
        if summary.acceptance.get("gauge") == 0:
            return Outlook("no", f"the gauge field did not change in {summary.steps} steps")
        if "phase" not in self.trial.measured:
            return Outlook("yes", "this run has no sign problem")
        return self._outlook("the average phase", "phase", "floor")

    def mu_signal(self) -> Outlook | None:
        """Whether there will be a μ_B/T, which needs R_{B+1} as well as the phase."""
        phase = self.signal()
        if "ratio_up" not in self.trial.measured or not phase.forecast:
            return None
        above = self._outlook("the average of R_{B+1}/|R_B|", "ratio_up", "floor_up")
        if phase.verdict == "yes" or above.verdict == "no":
            return above
        return Outlook(phase.verdict, "it needs the average phase")

    def _outlook(self, name: str, column: str, floor: str) -> Outlook:
        measured = self.trial.measured
        values = measured[column]
        # That steps count for more or less is no noise, as long as they agree.
        share = measured.get("share", np.ones(len(values)))
        values, share = values / share.mean(), share / share.mean()
        series = values.real - values.real.mean() * (share - 1)
        # The rare event is a step of typical size and the wrong sign.
        found = forecast(series, self._slowest, 2 * np.abs(values).mean())
        if floor in measured and measured[floor].mean() >= FLOOR_FATAL * found.high > 0:
            return Outlook(
                "no", f"{name} is lost in numerical error, which no number of steps reduces", found
            )
        if any(text.startswith("not thermalised") for text in self.warnings):
            return Outlook("unknown", "the trial still drifts, and needs more thermalization", found)
        verdict, (fewest, most) = found.verdict(self.steps), found.steps_for(CLEAR_SIGNAL)
        if verdict == "yes":
            reason = f"{name} needs at most about {most:.0f} steps to lie {CLEAR_SIGNAL} errors above zero"
        elif verdict == "no":
            reason = f"even at best, {name} stays within {SIGNAL} errors of zero in {self.steps} steps"
        elif found.low > 0:
            reason = f"{name} needs {fewest:.0f} to {most:.0f} steps to lie {CLEAR_SIGNAL} errors above zero"
        else:
            reason = (
                f"the trial cannot tell {name} from zero. It needs at least {fewest:.0f} steps to lie "
                f"{CLEAR_SIGNAL} errors above, and perhaps far more: make a longer trial before queueing"
            )
        return Outlook(verdict, reason, found)
