"""The command line of tools/scaling."""

import argparse
import shlex
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import fields
from math import inf
from pathlib import Path

from parlqcd.errors import InputError, ParlqcdError
from parlqcd.lattice.geometry import Extents
from tools.src.scaling.launch import run_across_hosts, run_here, submit
from tools.src.scaling.model import TERMS
from tools.src.scaling.report import write_report
from tools.src.scaling.study import Study

NETWORK = {"--latency": "messages", "--bandwidth": "bytes", "--sum-time": "sum_stages"}


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    try:
        _execute(arguments)
    except (ParlqcdError, OSError, subprocess.CalledProcessError) as error:
        print(f"scaling: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return 0


def _execute(arguments: argparse.Namespace) -> None:
    folder, options = arguments.folder, vars(arguments)
    if arguments.command != "report":
        study = Study(**{field.name: options[field.name] for field in fields(Study)})
        study.write(folder)
        if arguments.command == "submit":
            for point in study.points():
                submit(folder, point, arguments.sbatch)
        elif arguments.across_hosts:
            run_across_hosts(folder, study.points())
        else:
            for point in study.points():
                run_here(folder, point)
    if arguments.command != "submit":
        given = {name: TERMS[name].seconds(options[name]) for name in NETWORK.values() if options[name]}
        print(write_report(folder, given))
        print(f"{folder} has this as report.md, with measured.csv, predicted.csv and scaling.png")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="tools/scaling", description="Strong and weak scaling of parlqcd.")
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser("run", help="make the runs here, one by one, and report")
    queue = commands.add_parser("submit", help="queue each run as a SLURM job")
    report = commands.add_parser("report", help="write the tables and the plot from the runs so far")
    for command in (run, queue, report):
        command.add_argument("folder", type=Path, metavar="DIR", help="runs found here are not repeated")
    for command in (run, queue):
        _add_study(command)
    run.add_argument(
        "--across-hosts", action="store_true", help="on the two hosts of tools/cluster; needs root"
    )
    queue.add_argument("--sbatch", type=shlex.split, default=[], metavar="'OPTIONS'", help="for every job")
    for command in (run, report):
        for flag, name in NETWORK.items():
            meaning = f"{TERMS[name].label}, to predict with in place of the fitted one"
            command.add_argument(flag, dest=name, type=positive, metavar=TERMS[name].unit, help=meaning)
    return parser


def _add_study(command: argparse.ArgumentParser) -> None:
    """The defaults suit two cores."""
    algorithms, small, medium, large = ["hmc", "hnmc"], (4, 4, 4, 4), (8, 8, 4, 4), (8, 8, 8, 4)
    add = command.add_argument
    add("--algorithms", nargs="+", choices=algorithms, default=algorithms)
    add("--strong", nargs="*", type=lattice, default=[small, large], help="lattices, such as 8x8x8x4")
    add("--weak", nargs="*", type=lattice, default=[medium], help="lattices for each rank")
    add("--density", nargs="*", type=lattice, default=[medium], help="the same, with a baryon for each 4³")
    add("--groups", nargs="*", type=lattice, default=[small, large], help="lattices, with a group a rank")
    add("--ranks", nargs="+", type=count, default=[1, 2])
    add("--thermalization", type=count, default=60, help="steps that tune (default: %(default)s)")
    add("--steps", type=count, default=12, help="steps that are timed (default: %(default)s)")


# argparse names these functions in its messages, as in "invalid lattice value".
def lattice(text: str) -> Extents:
    x, y, z, t = map(count, text.split("x"))
    return x, y, z, t


def count(text: str) -> int:
    positive(text)
    return int(text)


def positive(text: str) -> float:
    if not 0 < float(text) < inf:
        raise ValueError(text)
    return float(text)


if __name__ == "__main__":
    sys.exit(main())
