"""Make the manual's two-flavour runs, with their tables and figures. Interrupted chains resume."""

import argparse
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import parlqcd
from tools.src.physics import overlap, tables
from tools.src.physics.runs import BASELINES, DENSE, EXACT, SCAN, STARTS, VOLUMES, ZERO, finish


def _scan(output: Path) -> Iterator[str]:
    parlqcd.analyze(output / "scan", plot=output / "mu.png")
    return tables.scan(output)


#: Each part's chains, in stages that may start from earlier ones, and what makes its tables.
PARTS = {
    "scan": ((SCAN,), _scan),
    "volumes": ((STARTS, {**BASELINES, **VOLUMES, **DENSE}, EXACT), tables.volumes),
    "overlap": (({**ZERO, **SCAN},), overlap.compare),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="tools/physics", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--output", type=Path, default=Path("runs/physics"))
    parser.add_argument("--workers", type=int, default=os.cpu_count(), help="chains at a time")
    arguments = parser.parse_args()
    for stages, lines in map(PARTS.__getitem__, arguments.only):
        for stage in stages:
            with ThreadPoolExecutor(arguments.workers) as pool:
                list(pool.map(finish, (arguments.output / name for name in stage), stage.values()))
        print(*lines(arguments.output), "", sep="\n", flush=True)


if __name__ == "__main__":
    main()
