"""`parlqcd measure`: the gradient flow and the hadron correlators of one configuration."""

import argparse
from collections.abc import Mapping, Sequence

from parlqcd.cli import options
from parlqcd.cli.output import Report
from parlqcd.inputs.quark_keys import OPTIONS
from parlqcd.report.tables.text import aligned


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_gauge_file(parser)
    parser.add_argument("--flow", metavar="T", help="give the energy and the charge up to this flow time")
    parser.add_argument("--flow-step", metavar="E", help="one size for all its steps; by default they grow")
    parser.add_argument("--hadrons", action="store_true", help="give the pion, rho and nucleon correlators")
    parser.add_argument(
        "--source",
        nargs=4,
        metavar=("X", "Y", "Z", "T"),
        help="the site that they start from; else the origin",
    )
    parser.add_argument("--radius", metavar="R", help="that of a Gaussian source; else a point")
    options.add_quarks(parser.add_argument_group("the hadrons' quarks, by default as the file states them"))


def execute(arguments: argparse.Namespace) -> Report:
    from parlqcd import measure, read_configuration

    names = "flow", "flow_step", "hadrons", "source", "radius", *OPTIONS
    configuration = read_configuration(arguments.file, size=arguments.lattice)
    found = measure(configuration, **{name: getattr(arguments, name) for name in names})
    tables = [_table(found["flow"])] if "flow" in found else []
    if correlators := found.get("correlators"):
        tables.append(_table({"t": range(configuration.lattice.size[3]), **correlators}))
    return Report(found, "\n\n".join(tables), notes=found.get("notes", ()))


def _table(columns: Mapping[str, Sequence[float]]) -> str:
    rows = ([f"{value:.10g}" for value in row] for row in zip(*columns.values(), strict=True))
    return aligned([list(columns), *rows])
