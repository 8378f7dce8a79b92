"""What `plan` finds, for programs and for people."""

import textwrap
from dataclasses import asdict, dataclass
from typing import Any

from parlqcd.analysis.labels import flagged, label
from parlqcd.analysis.trial_prediction import Prediction
from parlqcd.inputs.memory_check import spell_bytes
from parlqcd.report.tables.text import table


@dataclass(frozen=True)
class Plan:
    """`memory` has the peak bytes of each rank. In a window, the prediction is for one `baryon_number`."""

    prediction: Prediction
    memory: list[int]
    warnings: list[str]
    baryon_number: int | None = None

    def shown(self) -> tuple[dict[str, Any], str]:
        """The fields of the JSON, and the text."""
        fields: dict[str, Any] = {}
        paragraphs = [table(part(self, fields)) for part in (_cost, _averages, _verdicts)]
        text = "\n\n".join(filter(None, [*paragraphs, flagged("warning", self.warnings)]))
        return fields | {"warnings": self.warnings}, text


def _cost(plan: Plan, fields: dict[str, Any]) -> dict[str, str]:
    """Like the two below, it returns rows for people, and adds the same to `fields` for programs."""
    prediction, summary, ranks = plan.prediction, plan.prediction.trial.summary, len(plan.memory)
    fields |= {"trial_steps": summary.steps, "ranks": ranks, "tuned": prediction.trial.tuned}
    rows = {"trial": f"{summary.steps} measured steps on {ranks} rank{'s' * (ranks > 1)}"}
    if plan.baryon_number is not None:
        fields["baryon_number"] = plan.baryon_number
        rows["forecast for"] = f"B = {plan.baryon_number}, the least precise of the window"
    if step := prediction.seconds_per_step:
        steps = prediction.thermalization + prediction.steps
        fields |= {"seconds_per_step": step.as_json(), "seconds": steps * step.value}
        rows["time"] = f"about {_duration(steps * step.value)} for {steps} steps, at {step} s a step"
    fields["memory"] = {"largest_rank": max(plan.memory), "total": sum(plan.memory)}
    rows["memory"] = f"{spell_bytes(sum(plan.memory))}, at most {spell_bytes(max(plan.memory))} on a rank"
    if noises := prediction.noises:
        fields["noises"] = noises
        rows["noises"] = f"about {noises:.0f} in an estimate"
    if summary.acceptance:
        fields["acceptance"] = summary.acceptance
        rows["acceptance"] = ", ".join(f"{name} {share:.2f}" for name, share in summary.acceptance.items())
    if phase := prediction.signal().forecast:
        low, high = max(phase.low, 0), min(max(phase.high, 0), 1)
        fields["phase"] = asdict(phase.estimate) | {"low": low, "high": high}
        rows["phase"] = f"{phase.estimate}, and most likely between {low:.2f} and {high:.2f}"
    return rows


def _averages(plan: Plan, fields: dict[str, Any]) -> dict[str, str]:
    errors, results = plan.prediction.errors, plan.prediction.trial.summary.results
    if not errors:
        return {}
    fields["expected_errors"] = errors
    rows = {
        label(name): f"{results[name]!s:<16}{error:.1g}" for name, error in errors.items() if name != "phase"
    }
    return {"": f"{'trial':<16}rough error after {plan.prediction.steps} steps"} | rows if rows else {}


def _verdicts(plan: Plan, fields: dict[str, Any]) -> dict[str, str]:
    outlooks = [
        ("signal", "a signal?", plan.prediction.signal()),
        ("mu_signal", "for mu_B/T?", plan.prediction.mu_signal()),
    ]
    rows = {}
    for name, question, outlook in outlooks:
        if outlook:
            fields[name] = {"verdict": outlook.verdict, "reason": outlook.reason}
            rows[question] = ("\n" + " " * 13).join(
                textwrap.wrap(f"{outlook.verdict.upper()}: {outlook.reason}", 87)
            )
    return rows


def _duration(seconds: float) -> str:
    """To two digits, which is more than a trial knows."""
    units = (("days", 86400), ("hours", 3600), ("minutes", 60))
    unit, length = next((row for row in units if seconds >= 2 * row[1]), ("seconds", 1))
    return f"{float(f'{seconds / length:.2g}'):,g} {unit}"
