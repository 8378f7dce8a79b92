"""`parlqcd run`: run or resume a simulation."""

import argparse
from typing import Any

from parlqcd.cli import options
from parlqcd.cli.report import Report, Status
from parlqcd.driver.progress import STYLES
from parlqcd.driver.stopping import StopRequests
from parlqcd.driver.text import parse_value


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=options.path, metavar="IN.toml", help="see `parlqcd example`")
    parser.add_argument(
        "--output", "-o", type=options.path, required=True, metavar="DIR", help="a run found here is resumed"
    )
    parser.add_argument(
        "--set",
        type=_override,
        action="append",
        default=[],
        metavar="SECTION.KEY=VALUE",
        help="change a key of the input; may be repeated",
    )
    parser.add_argument(
        "--progress", choices=STYLES, default="auto", help="auto: a bar on a terminal, and lines otherwise"
    )
    parser.epilog = "Exit status: 0 finished, 75 stopped early (run it again), 2 bad input, 1 other failure."


def execute(arguments: argparse.Namespace) -> Report:
    with StopRequests() as stop:
        from parlqcd.driver.runner import conduct

        outcome = conduct(arguments.input, arguments.output, dict(arguments.set), arguments.progress, stop)
    return Report(
        outcome.as_json(), str(outcome.summary), Status.FINISHED if outcome.finished else Status.RUN_AGAIN
    )


def _override(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected SECTION.KEY=VALUE, such as run.steps=2000, not {text!r}")
    return name.strip(), parse_value(value)
