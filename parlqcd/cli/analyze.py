"""`parlqcd analyze`: a run's averages with errors."""

import argparse

from parlqcd.cli import options
from parlqcd.cli.report import Report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=options.path, metavar="DIR", help="a run, finished or under way")
    parser.add_argument(
        "--plot", type=options.path, metavar="FILE", help="also write a figure: .png, .pdf or .svg"
    )


def execute(arguments: argparse.Namespace) -> Report:
    from parlqcd.driver.results import summarize_folder

    summary = summarize_folder(arguments.folder, arguments.plot)
    return Report(summary.as_json(), str(summary))
