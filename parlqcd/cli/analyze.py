"""`parlqcd analyze`: the averages of a run, or the curves of many, with errors."""

import argparse

from parlqcd.cli import options
from parlqcd.cli.output import Report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folders",
        type=options.path,
        nargs="+",
        metavar="DIR",
        help="a run, finished or under way, or a folder of runs such as a scan's; replicas are merged",
    )
    parser.add_argument(
        "--plot", type=options.path, metavar="FILE", help="also write a figure: .png, .pdf or .svg"
    )
    parser.add_argument("--csv", type=options.path, metavar="FILE", help="also write a row for each point")
    parser.add_argument(
        "--report", type=options.path, metavar="FILE.html", help="also write everything as one web page"
    )


def execute(arguments: argparse.Namespace) -> Report:
    from parlqcd.results.analyze import results_of

    results = results_of(arguments.folders, arguments.plot, arguments.csv, arguments.report)
    return Report(results.fields, results.text)
