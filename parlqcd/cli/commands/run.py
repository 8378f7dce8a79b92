"""`parlqcd run`: run or resume a simulation."""

import argparse

from parlqcd.cli import options
from parlqcd.cli.output import Report, Status
from parlqcd.runs.stopping import StopRequests

EXIT_STATUSES = "Exit status: 0 finished, 75 stopped early (run it again), 2 bad input, 1 other failure."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--output", "-o", type=options.path, metavar="DIR", help="a run found here is resumed"
    )
    options.add_input(parser, resumes=True)
    parser.epilog = EXIT_STATUSES


def execute(arguments: argparse.Namespace) -> Report:
    with StopRequests() as stop:
        from parlqcd.inputs.input_file import input_and_output
        from parlqcd.parallel.world import world
        from parlqcd.runs.start_or_resume import conduct

        source, folder = world().on_root(input_and_output, arguments.input, arguments.output)
        outcome = conduct(source, folder, dict(arguments.set), arguments.progress, stop)
    return Report(
        outcome.as_json(), outcome.results.text, Status.FINISHED if outcome.finished else Status.RUN_AGAIN
    )
