"""`parlqcd plan`: what a run will cost, and whether it will have a signal."""

import argparse

from parlqcd.cli import options
from parlqcd.cli.output import Report
from parlqcd.inputs.typed_values import STEPS
from parlqcd.keys import Key
from parlqcd.runs.stopping import StopRequests
from parlqcd.version import signature


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_input(parser)
    trial, count = parser.add_argument_group("the trial"), options.checked(int, STEPS)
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
        from parlqcd.parallel.world import world
        from parlqcd.runs.trial import Trial, make_plan

        trial = Trial(arguments.thermalization, arguments.steps, arguments.minutes, arguments.output)
        fields, text = make_plan(
            arguments.input, dict(arguments.set), trial, arguments.progress, stop
        ).shown()
        return Report(fields, f"{text}\n\n{world().on_root(signature)}")
