"""`parlqcd trlog`: x(θ), Re Tr ln M itself, or R_B on one configuration."""

import argparse
from typing import TYPE_CHECKING, Any

from parlqcd.cli import options
from parlqcd.cli.output import Report
from parlqcd.errors import InputError
from parlqcd.inputs.quark_keys import OPTIONS
from parlqcd.report.tables.text import table

if TYPE_CHECKING:
    from parlqcd.sampling.weights.mean_projection import Projection
    from parlqcd.trlog.absolute.precise_estimate import Absolute
    from parlqcd.trlog.angle_scan import Difference

#: The quantities that each of these options is for.
_USERS = {
    "noises": ("angles", "absolute"),
    "plot": ("angles", "absolute"),
    "powers": ("absolute",),
    "samples": ("baryons",),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_gauge_file(parser)
    options.add_quarks(parser.add_argument_group("the quarks, by default as the file states them"))
    quantity = parser.add_mutually_exclusive_group(required=True)
    quantity.add_argument("--angles", metavar="N", help="give x at theta = 2 pi k / N")
    quantity.add_argument(
        "--absolute",
        action="store_true",
        help="give Re Tr ln M at theta = 0: one Wilson or four staggered flavours",
    )
    quantity.add_argument("--baryons", metavar="B", help="give the weight R_B of baryon number B")
    parser.add_argument("--method", default="noisy", type=str.lower, choices=("noisy", "exact"))
    parser.add_argument("--noises", metavar="N", help="each with all its time slices; default: 32")
    parser.add_argument(
        "--samples", metavar="N", help="with --baryons, the estimates to average; default: 32"
    )
    parser.add_argument(
        "--powers", metavar="N", help="with --absolute, subtract up to 2N hops; default: 6, less if large"
    )
    parser.add_argument("--seed", default=1, metavar="S", help="default: 1")
    parser.add_argument(
        "--plot", type=options.path, metavar="FILE", help="also write a figure: .png, .pdf or .svg"
    )


def execute(arguments: argparse.Namespace) -> Report:
    from parlqcd import read_configuration, trlog_absolute, trlog_difference
    from parlqcd.configurations.file_action import notes_on_quarks
    from parlqcd.configurations.trlog import trlog_baryons

    quantity = "absolute" if arguments.absolute else "baryons" if arguments.angles is None else "angles"
    given = {name: value for name in _USERS if (value := getattr(arguments, name)) is not None}
    for name in given:
        if quantity not in _USERS[name]:
            raise InputError(f"--{name} is for --{' or --'.join(_USERS[name])}, not for --{quantity}")
    file = read_configuration(arguments.file, size=arguments.lattice)
    common = (*OPTIONS, "method", "seed")
    given |= {name: value for name in common if (value := getattr(arguments, name)) is not None}
    if quantity == "absolute":
        shown = _absolute(trlog_absolute(file, **given))
    elif quantity == "angles":
        shown = _difference(trlog_difference(file, angles=arguments.angles, **given))
    else:
        shown = _projection(trlog_baryons(file, baryons=arguments.baryons, **given))
    return Report(*shown, notes=[*file.notes, *notes_on_quarks(file.metadata, given)])


def _projection(found: "Projection") -> tuple[dict[str, Any], str]:
    rows = {
        "ln |R_B|": f"{found.log_modulus:.9f}",
        "arg R_B": f"{found.angle:.9f}",
        "relative error": f"{found.relative_error:.2g}",
        "estimates": found.samples,
        "exact quark modes": found.modes,
    }
    return vars(found), table(rows)


def _difference(x: "Difference") -> tuple[dict[str, Any], str]:
    lines = [f"{'theta':>9} {'x(theta)':>18} {'error':>10}"]
    lines += [
        f"{a:9.6f} {b:18.10f} {c:10.3g}" for a, b, c in zip(x.theta, x.difference, x.error, strict=True)
    ]
    return {"theta": x.theta, "difference": x.difference, "error": x.error}, "\n".join(lines)


def _absolute(found: "Absolute") -> tuple[dict[str, Any], str]:
    from parlqcd.analysis.estimate import Estimate

    fields = {"trlog": found.trlog, "error": found.error, "error_unsubtracted": found.error_unsubtracted}
    if found.pade_order is None:
        return fields, f"Re Tr ln M  {found.trlog:.10f}"
    rows = {
        "Re Tr ln M": Estimate(found.trlog, found.error),
        "unsubtracted": Estimate(found.samples_unsubtracted.mean(), found.error_unsubtracted),
        "ratio of errors": f"{found.error_unsubtracted / found.error:.1f}",
        "Pade order": found.pade_order,
        "subtracted powers": found.powers,
    }
    return fields | {"pade_order": found.pade_order, "powers": found.powers}, table(rows)
