"""Measure speed, memory and start-up through the command line. Use an idle machine."""

import argparse
import tempfile
from pathlib import Path

from tools.src.benchmark.estimators import estimators
from tools.src.benchmark.instructions import instructions
from tools.src.benchmark.one_rank import clover, kernels, memory, startup, steps
from tools.src.benchmark.two_ranks import busy, hops, ranks


def main() -> None:
    parts = {
        part.__name__: part
        for part in (kernels, clover, steps, estimators, hops, ranks, instructions, busy, memory, startup)
    }
    parser = argparse.ArgumentParser(prog="tools/benchmark", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    with tempfile.TemporaryDirectory() as scratch:
        for name in parser.parse_args().only:
            for line in parts[name](Path(scratch)):
                print(line, flush=True)


if __name__ == "__main__":
    main()
