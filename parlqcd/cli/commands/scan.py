"""`parlqcd scan`: a run for each point of some lists, and each replica."""

import argparse
import json
import shlex
from typing import TYPE_CHECKING

from parlqcd.cli import options
from parlqcd.cli.commands.run import EXIT_STATUSES
from parlqcd.cli.output import Report, Status
from parlqcd.keys import Key
from parlqcd.report.progress import make_progress
from parlqcd.runs.stopping import StopRequests
from parlqcd.version import signature

if TYPE_CHECKING:
    from parlqcd.runs.scan_tasks import Task

_SCAN_OPTIONS = (
    "baryon_number",
    "beta",
    "kappa",
    "theta",
    "csw",
    "mass",
    "stout_steps",
    "stout_rho",
    "size",
    "start",
    "replicas",
    "from_neighbour",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--output", "-o", type=options.path, metavar="DIR", help="gets a folder for each run")
    lists = parser.add_argument_group("the runs, in place of the same keys under [scan] in the input")
    lists.add_argument(
        "--baryon-number", "-B", nargs="+", action="extend", metavar="B", help="such as 0 1 2, or 0..6"
    )
    lists.add_argument("--beta", nargs="+", action="extend", help="such as 5.1 5.2")
    for name in ("kappa", "theta", "csw", "mass", "stout_steps", "stout_rho"):
        lists.add_argument(
            f"--{name.replace('_', '-')}", nargs="+", action="extend", help=f"values of action.{name}"
        )
    lists.add_argument("--lattice", dest="size", nargs="+", action="extend", help="such as 4x4x4x4 6x6x6x4")
    lists.add_argument("--start", nargs="+", action="extend", help="hot, cold or both")
    lists.add_argument(
        "--from-neighbour", action="store_true", help="start each run from the last field of the one before"
    )
    lists.add_argument("--replicas", metavar="N", help="independent chains at each point; default: 1")
    options.add_input(parser, resumes=True)
    parser.add_argument(
        "--task", type=options.checked(int, Key(minimum=0)), metavar="N", help="only run N, counted from 0"
    )
    parser.add_argument(
        "--dry-run", action="store_true", help="check the input, and print each task as a `run` command"
    )
    parser.epilog = EXIT_STATUSES


def execute(arguments: argparse.Namespace) -> Report:
    with StopRequests() as stop:
        from parlqcd.inputs.input_file import input_and_output
        from parlqcd.parallel.world import world
        from parlqcd.runs.scan_tasks import read_tasks

        comm = world()
        arguments.input, arguments.output = comm.on_root(input_and_output, arguments.input, arguments.output)
        lists = {name: getattr(arguments, name) for name in _SCAN_OPTIONS}
        overrides = dict(arguments.set) | {f"scan.{name}": given for name, given in lists.items() if given}
        tasks = comm.on_root(read_tasks, arguments.input, overrides, arguments.output, arguments.task)
        for note in tasks[0].input.notes:
            make_progress(arguments.progress, comm.rank).note(f"note: {note}")
        if arguments.dry_run:
            commands = [_run_command(task, arguments) for task in tasks]
            rows = [task.as_json() | {"command": words} for task, words in zip(tasks, commands, strict=True)]
            return Report({"tasks": rows}, "\n".join(map(shlex.join, commands)))

        from parlqcd.runs.scan import conduct_scan, scan_fields

        tasks = conduct_scan(tasks, arguments.progress, stop)
    fields = scan_fields(tasks)
    return Report(
        fields,
        "\n".join([*map(str, tasks), comm.on_root(signature)]),
        Status.FINISHED if fields["finished"] else Status.RUN_AGAIN,
        [f"for the results: {shlex.join(['parlqcd', 'analyze', str(arguments.output)])}"],
    )


def _run_command(task: "Task", arguments: argparse.Namespace) -> list[str]:
    """jobs/array.sbatch relies on the order of the first five words."""
    words = ["parlqcd", "run", str(arguments.input), "--output", str(task.folder)]
    for name, value in [*arguments.set, *task.changes.items()]:
        words += ["--set", f"{name}={json.dumps(value, ensure_ascii=False)}"]
    return words
