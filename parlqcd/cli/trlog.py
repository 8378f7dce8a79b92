"""`parlqcd trlog`: x(θ) on one configuration."""

import argparse

from parlqcd.cli import options
from parlqcd.cli.report import Report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_gauge_file(parser)
    parser.add_argument("--kappa", required=True, metavar="K", help="the hopping parameter")
    parser.add_argument("--angles", required=True, metavar="N", help="give x at theta = 2 pi k / N")
    parser.add_argument("--method", default="noisy", type=str.lower, choices=("noisy", "exact"))
    parser.add_argument(
        "--noises", default=32, metavar="N", help="each with all its time slices; default: 32"
    )
    parser.add_argument("--seed", default=1, metavar="S", help="default: 1")


def execute(arguments: argparse.Namespace) -> Report:
    from parlqcd import read_configuration, trlog_difference

    file = read_configuration(arguments.file, size=arguments.lattice)
    x = trlog_difference(
        file,
        arguments.kappa,
        arguments.angles,
        method=arguments.method,
        noises=arguments.noises,
        seed=arguments.seed,
    )
    lines = [f"{'theta':>9} {'x(theta)':>18} {'error':>10}"]
    lines += [
        f"{a:9.6f} {b:18.10f} {c:10.3g}" for a, b, c in zip(x.theta, x.difference, x.error, strict=True)
    ]
    return Report(
        {"theta": x.theta, "difference": x.difference, "error": x.error}, "\n".join(lines), notes=file.notes
    )
