"""Measure speed, memory and start-up through the command line. Use an idle machine."""

import argparse
import tempfile
from pathlib import Path

from tools.src.benchmark.estimators import estimators
from tools.src.benchmark.instructions import instructions
from tools.src.benchmark.one_rank import clover, kernels, memory, startup, steps
from tools.src.benchmark.time_to_error import errors, trajectories
from tools.src.benchmark.two_ranks import busy, hops, ranks


def main() -> None:
    brief = kernels, clover, steps, estimators, hops, ranks, instructions, busy, memory, startup
    lasting = trajectories, errors
    parts = {part.__name__: part for part in (*brief, *lasting)}
    parser = argparse.ArgumentParser(prog="tools/benchmark", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("runs/benchmark"),
        help="keeps the long chains of `trajectories` and `errors`, so that the same command "
        "goes on after an interruption; default: %(default)s",
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.only:
            for line in parts[name](arguments.output if parts[name] in lasting else Path(scratch)):
                print(line, flush=True)


if __name__ == "__main__":
    main()
