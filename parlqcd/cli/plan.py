"""`parlqcd plan`: what a run will cost, and whether it will have a signal."""

import argparse
import textwrap
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from parlqcd.cli import options
from parlqcd.cli.output import Report, table
from parlqcd.keys import Key
from parlqcd.runs.stopping import StopRequests

if TYPE_CHECKING:
    from parlqcd.runs.trial import Plan


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_input(parser)
    trial, count = (
        parser.add_argument_group("the trial"),
        options.checked(int, Key(minimum=0, maximum=10**12)),
    )
    trial.add_argument("--thermalization", type=count, default=60, metavar="N", help="at most; default: 60")
    trial.add_argument("--steps", type=count, default=400, metavar="N", help="measured; default: 400")
    trial.add_argument(
        "--minutes", type=options.checked(float, Key(above=0)), default=15, help="at most; default: 15"
    )
    trial.add_argument(
        "--output", "-o", type=options.path, metavar="DIR", help="keep it here, so that it can be extended"
    )


def execute(arguments: argparse.Namespace) -> Report:
    with StopRequests() as stop:
        from parlqcd.runs.trial import Trial, make_plan

        trial = Trial(arguments.thermalization, arguments.steps, arguments.minutes, arguments.output)
        plan = make_plan(arguments.input, dict(arguments.set), trial, arguments.progress, stop)
    warnings = plan.prediction.warnings
    if not plan.finished:
        fate = "the same command goes on with it" if trial.folder else "only one with --output can be resumed"
        warnings.append(f"the trial was cut short: {fate}")
    fields: dict[str, Any] = {}
    paragraphs = [table(rows) for part in (_cost, _averages, _verdicts) if (rows := part(plan, fields))]
    lines = [textwrap.fill(f"warning: {text}", 100, subsequent_indent=" " * 9) for text in warnings]
    return Report(fields | {"warnings": warnings}, "\n\n".join(filter(None, [*paragraphs, "\n".join(lines)])))


def _cost(plan: "Plan", fields: dict[str, Any]) -> dict[str, str]:
    """Like the two below, it returns rows for people, and adds the same to `fields` for programs."""
    from parlqcd.inputs.memory_check import spell_bytes

    prediction, summary, ranks = plan.prediction, plan.prediction.trial.summary, len(plan.memory)
    fields |= {"trial_steps": summary.steps, "ranks": ranks, "tuned": prediction.trial.tuned}
    rows = {"trial": f"{summary.steps} measured steps on {ranks} rank{'s' * (ranks > 1)}"}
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


def _averages(plan: "Plan", fields: dict[str, Any]) -> dict[str, str]:
    from parlqcd.analysis.summary import LABELS

    errors, results = plan.prediction.errors, plan.prediction.trial.summary.results
    if not errors:
        return {}
    fields["expected_errors"] = errors
    return {"": f"{'trial':<16}rough error after {plan.prediction.steps} steps"} | {
        LABELS.get(name, name): f"{results[name]!s:<16}{error:.1g}" for name, error in errors.items()
    }


def _verdicts(plan: "Plan", fields: dict[str, Any]) -> dict[str, str]:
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
