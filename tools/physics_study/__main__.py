"""Make the runs of docs/results.md, print its tables and draw its figure. Interrupted chains resume."""

import argparse
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import parlqcd
from tools.physics_study import tables
from tools.physics_study.runs import SCAN, STARTS, VOLUMES, finish


def main() -> None:
    parser = argparse.ArgumentParser(prog="tools/physics", description=__doc__)
    parser.add_argument("--only", choices=("scan", "volumes"))
    parser.add_argument("--output", type=Path, default=Path("runs/physics"))
    parser.add_argument("--workers", type=int, default=os.cpu_count(), help="chains at a time")
    arguments = parser.parse_args()
    output, scan, volumes = arguments.output, arguments.only != "volumes", arguments.only != "scan"
    for stage in (STARTS, VOLUMES) * volumes + (SCAN,) * scan:
        with ThreadPoolExecutor(arguments.workers) as pool:
            list(pool.map(finish, (output / name for name in stage), stage.values()))
    if scan:
        print(*tables.scan(output), "", sep="\n")
        parlqcd.analyze(output / "scan", plot=output / "mu.png")
    if volumes:
        print(*tables.volumes(output), sep="\n")


if __name__ == "__main__":
    main()
