"""The entry point.

A command is a module of `commands` with `add_arguments(parser)` and `execute(arguments) -> Report`, and
a line in COMMANDS. It imports numpy and the physics inside `execute`, which keeps --help quick.
"""

import argparse
import codecs
import io
import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from importlib import import_module
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

from parlqcd.cli.failure import guard_alone, guard_ranks
from parlqcd.cli.output import Report, Status
from parlqcd.errors import InputError, StorageError
from parlqcd.parallel.launcher import launcher
from parlqcd.version import signature

if TYPE_CHECKING:
    from parlqcd.parallel.communicator import Communicator


class Command(NamedTuple):
    summary: str
    #: False if the first copy does the work, without MPI, and any others leave at once.
    parallel: bool = True


COMMANDS = MappingProxyType(
    {
        "example": Command("print a commented input file", parallel=False),
        "plan": Command("predict a run's time, memory and signal from a short trial"),
        "run": Command("run or resume a simulation"),
        "scan": Command("run or resume one simulation for each baryon number, action and replica"),
        "analyze": Command("give the averages of a run, or the curves of many, with errors", parallel=False),
        "measure": Command("give the gradient flow and the hadron correlators of one configuration"),
        "trlog": Command("estimate Tr ln M, or its dependence on theta, on one configuration"),
        "reweight": Command("reach a real chemical potential from runs at zero or imaginary one"),
        "inspect": Command("verify a gauge file"),
        "convert": Command("write a gauge file, or a run's latest configuration, in another format"),
        "bench": Command("measure the speed of the kernels and the solver"),
        "doctor": Command("check MPI, the launcher, the CPU and the kernel cache"),
    }
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


class _Version(argparse.Action):
    """Finding the commit may run git, which only this option should wait for."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> NoReturn:
        print(signature())
        parser.exit()


def main(argv: Sequence[str] | None = None) -> int:
    """Do what the command line says, and return the exit status."""
    # The ranks fill the cores already. BLAS reads these when numpy is first imported.
    os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", VECLIB_MAXIMUM_THREADS="1")
    sys.stderr = sys.stderr or io.StringIO()  # It is None if it was closed.
    if isinstance(sys.stdout, io.TextIOWrapper):
        codecs.register_error("parlqcd", _printable)
        sys.stdout.reconfigure(errors="parlqcd")
    return int(guard_alone(lambda: _dispatch(sys.argv[1:] if argv is None else argv)))


def _printable(error: Any) -> tuple[str | bytes, int]:
    """A path is printed in its own bytes, so that it can be used. And not every locale has Greek letters."""
    try:
        return codecs.lookup_error("surrogateescape")(error)
    except UnicodeError:
        return codecs.lookup_error("backslashreplace")(error)


def _dispatch(argv: Sequence[str]) -> Status:
    first_copy = launcher().rank == 0
    try:
        with redirect_stdout(sys.stdout if first_copy else io.StringIO()):
            arguments = _parser(argv).parse_args(argv or ["--help"])
    except SystemExit:  # --help or --version
        return Status.FINISHED
    if not COMMANDS[arguments.command].parallel:
        return _show(arguments.execute(arguments), arguments.json) if first_copy else Status.FINISHED
    return _on_all_ranks(arguments)


def _on_all_ranks(arguments: argparse.Namespace) -> Status:
    from parlqcd.parallel.cores import crowded_hosts
    from parlqcd.parallel.world import world
    from parlqcd.report.progress import make_progress

    try:
        comm = world()
    except InputError:
        if arguments.command != "doctor" or launcher().rank > 0:
            raise
        return _show(arguments.execute(arguments), arguments.json)

    def work() -> Status:
        if arguments.command != "doctor":  # It says so in its report.
            for text in crowded_hosts(comm):
                make_progress("none", comm.rank).note(f"warning: {text}")
        report = _on_enough_ranks(comm, arguments)
        return comm.on_root(_show, report, arguments.json)

    return guard_ranks(comm, work)


def _on_enough_ranks(comm: "Communicator", arguments: argparse.Namespace) -> Report:
    """If a file's lattice cannot be divided among all ranks, the first ones do the command alone."""
    from parlqcd.lattice.geometry import IndivisibleError
    from parlqcd.parallel.world import on_first_ranks

    try:
        return arguments.execute(arguments)
    except InputError as error:
        cause: BaseException | None = error
        while cause and not isinstance(cause, IndivisibleError):
            cause = cause.__cause__
        if not cause:
            raise
    report = on_first_ranks(cause.args[1], lambda: arguments.execute(arguments))
    note = f"the lattice cannot be divided among {comm.size} ranks, so {cause.args[1]} did the work"
    return replace(report, notes=[*report.notes, note])


def _parser(argv: Sequence[str]) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="parlqcd",
        description="Lattice QCD at fixed baryon number. Every command runs alone or under mpiexec.",
        epilog="To begin: parlqcd example > in.toml && parlqcd run in.toml --output first",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and the commit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, command in COMMANDS.items():
        options = commands.add_parser(name, help=command.summary, description=command.summary)
        if name in argv[:1]:
            from parlqcd.cli.options import take_negative_values

            module = import_module(f"parlqcd.cli.commands.{name}")
            take_negative_values(options)
            module.add_arguments(options)
            options.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
            options.set_defaults(execute=module.execute)
    return parser


def _show(report: Report, as_json: bool) -> Status:
    try:
        print(report.json() if as_json else report, flush=True)
    except OSError as error:
        # Python would try the same write again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # `| head` has seen enough
            raise StorageError(f"cannot write to standard output: {error.strerror}") from error
    return report.status
