"""`parlqcd reweight`: the grand-canonical methods."""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from parlqcd.cli import options
from parlqcd.cli.output import Report
from parlqcd.errors import InputError
from parlqcd.gauge.action import NAMED_ACTIONS
from parlqcd.inputs.chemical_potentials import chemical_potentials
from parlqcd.inputs.quark_keys import OPTIONS
from parlqcd.inputs.schema import build, rules_of
from parlqcd.inputs.typed_values import SEED
from parlqcd.observables.measurements import MeasureParameters
from parlqcd.sampling.parameters import ActionParameters

if TYPE_CHECKING:
    from parlqcd.parallel.communicator import Communicator

_MEASURE_KEYS = ("estimator", "noises", "harmonics")
_ACTION_KEYS = (*OPTIONS, "theta", "gauge", "c1")
_FOR_FILES = (*_ACTION_KEYS, "lattice", "store", "seed", *_MEASURE_KEYS)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    beta, theta, c1 = (
        options.checked(float, rules_of(ActionParameters, name)) for name in ("beta", "theta", "c1")
    )
    parser.add_argument(
        "paths", nargs="+", type=options.path, metavar="DIR", help="runs, folders of runs, or gauge files"
    )
    parser.add_argument(
        "--method",
        default="fugacity",
        type=str.lower,
        choices=("fugacity", "multi", "taylor", "imaginary"),
        help="default: fugacity",
    )
    parser.add_argument(
        "--mu", required=True, nargs="+", action="extend", metavar="X", help="mu_B/T, or a range as 0:3:0.5"
    )
    parser.add_argument(
        "--beta", type=beta, help="of the results, and of gauge files; default: that of the runs"
    )
    options.add_figure(parser)
    parser.add_argument("--csv", type=options.path, metavar="FILE", help="also write a row for each mu_B/T")
    files = parser.add_argument_group("for the gauge files of one chain, which are measured first")
    options.add_quarks(files)
    files.add_argument("--theta", type=theta, help="their imaginary quark mu/T; default: 0")
    files.add_argument(
        "--gauge", type=str.lower, choices=tuple(NAMED_ACTIONS), help="their gauge action; default: wilson"
    )
    files.add_argument("--c1", type=c1, metavar="C", help="or the coefficient of its rectangles")
    files.add_argument("--lattice", type=options.extents, metavar="8x8x8x4", help="if they do not give it")
    files.add_argument(
        "--store",
        type=options.path,
        metavar="FILE",
        help="keep the measurements, to resume or to give as DIR",
    )
    files.add_argument("--seed", type=options.checked(int, SEED), metavar="S", help="default: 1")
    for name in _MEASURE_KEYS:
        files.add_argument(f"--{name}", help=f"as measure.{name} in an input")


def execute(arguments: argparse.Namespace) -> Report:
    mus = chemical_potentials(arguments.mu)
    from parlqcd.parallel.world import world
    from parlqcd.report.figures.drawing import require_outputs
    from parlqcd.results.find_ensembles import gauge_files, passed_over
    from parlqcd.results.output_files import Files
    from parlqcd.results.reweight import reweighted

    comm, paths = world(), arguments.paths
    comm.on_root(
        require_outputs, arguments.plot, arguments.panel, arguments.csv
    )  # before any file is measured
    notes, outputs = [], Files(arguments.plot, arguments.csv, panel=arguments.panel)
    with TemporaryDirectory() as scratch:
        if files := comm.on_root(gauge_files, paths):
            notes = comm.on_root(passed_over, paths)
            paths = [arguments.store or Path(scratch) / "gauge files"]
            _measure(comm, files, paths[0], arguments)
        elif stray := _given(arguments, _FOR_FILES):
            raise InputError(
                f"--{next(iter(stray)).replace('_', '-')} is for gauge files, and none are given"
            )
        found = comm.on_root(
            reweighted, paths, arguments.method, mus, arguments.beta, outputs, arguments.skip
        )
    fields, text = comm.on_root(lambda: (found.as_json(), str(found)))  # Only one rank asks for the commit.
    return Report(fields, text, notes=[*notes, *found.remarks])


def _measure(comm: "Communicator", files: list[Path], store: Path, arguments: argparse.Namespace) -> None:
    from parlqcd.configurations.measure_windings import FileChain
    from parlqcd.report.progress import make_progress
    from parlqcd.results.find_ensembles import Source
    from parlqcd.results.usable_chains import select

    parameters = build("measure", MeasureParameters, _given(arguments, _MEASURE_KEYS) | {"fugacity": True})
    seed = 1 if arguments.seed is None else arguments.seed
    chain = FileChain(comm, files, _given(arguments, ("beta", *_ACTION_KEYS)), arguments.lattice)
    # A method that cannot use the files says so before they are measured.
    select([Source(str(files[0]), chain.physics, seed, {})], arguments.method, arguments.beta)
    chain.measure(store, parameters, seed, make_progress("none", comm.rank))


def _given(arguments: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}
