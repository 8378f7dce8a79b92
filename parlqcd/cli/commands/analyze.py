"""`parlqcd analyze`: the averages of a run, or the curves of many, with errors."""

import argparse
from typing import Any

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
    values: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "X"}
    parser.add_argument(
        "--beta", help="give the results at these beta, or at a range as 5:5.1:0.02", **values
    )
    parser.add_argument("--mu", help="also give a curve's equation of state at these mu_B/T", **values)
    parser.add_argument(
        "--scale",
        type=options.path,
        action="append",
        default=[],
        metavar="RUN",
        help="add MeV and fm, from a run at zero temperature that has measured the flow; may be repeated",
    )
    parser.add_argument("--w0", metavar="FM", help="its physical value; default: 0.17355(92), of FLAG 2024")
    options.add_figure(parser)
    parser.add_argument("--axis", metavar="NAME", help="draw curves against density, the default, or B")
    parser.add_argument("--csv", type=options.path, metavar="FILE", help="also write a row for each point")
    parser.add_argument(
        "--history", type=options.path, metavar="FILE", help="also write a CSV row for each step"
    )
    parser.add_argument(
        "--report", type=options.path, metavar="FILE.html", help="also write everything as one web page"
    )


def execute(arguments: argparse.Namespace) -> Report:
    from parlqcd.results.analyze import Request, results_of
    from parlqcd.results.output_files import Files

    given = arguments
    files = Files(given.plot, given.csv, given.report, given.history, given.panel, given.axis)
    request = Request.of(given.skip, given.beta, given.mu, given.scale or None, given.w0)
    results = results_of(given.folders, files, request)
    return Report(results.fields, results.text)
