"""`parlqcd trlog`: x(θ), or Re Tr ln M itself, on one configuration."""

import argparse
from typing import TYPE_CHECKING, Any

from parlqcd.cli import options
from parlqcd.cli.report import Report, table
from parlqcd.errors import InputError

if TYPE_CHECKING:
    from parlqcd.trlog.absolute import Absolute
    from parlqcd.trlog.measure import Difference


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_gauge_file(parser)
    parser.add_argument("--kappa", required=True, metavar="K", help="the hopping parameter")
    quantity = parser.add_mutually_exclusive_group(required=True)
    quantity.add_argument("--angles", metavar="N", help="give x at theta = 2 pi k / N")
    quantity.add_argument("--absolute", action="store_true", help="give Re Tr ln M at theta = 0")
    parser.add_argument("--method", default="noisy", type=str.lower, choices=("noisy", "exact"))
    parser.add_argument(
        "--noises", default=32, metavar="N", help="each with all its time slices; default: 32"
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

    if arguments.powers is not None and not arguments.absolute:
        raise InputError("--powers is for --absolute, not for --angles")
    file = read_configuration(arguments.file, size=arguments.lattice)
    common = {name: getattr(arguments, name) for name in ("kappa", "method", "noises", "seed", "plot")}
    if arguments.absolute:
        shown = _absolute(trlog_absolute(file, powers=arguments.powers, **common))
    else:
        shown = _difference(trlog_difference(file, angles=arguments.angles, **common))
    return Report(*shown, notes=file.notes)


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
