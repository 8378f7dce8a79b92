"""Check the noisy chains in dense matter, and print the tables of docs/validation.md.

It takes about six hours of one core. The same command goes on after an interruption.
"""

import argparse
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from tools.src.dense import chains, fields, tables
from tools.src.dense.chains import LARGE_STAGGERED, STAGGERED_POINTS, WILSON_POINTS, Point
from tools.src.validate.rows import HEADER, Row


def _points(output: Path, points: Sequence[Point]) -> Iterator[Row]:
    for point in points:
        for name, given in point.inputs().items():
            chains.run(name, given, output)
        if point.seeds:
            yield from tables.projected(output, point)


def wilson(output: Path) -> Iterator[Row]:
    yield from _points(output, WILSON_POINTS)
    for point in WILSON_POINTS[::2]:
        yield from fields.hardest(output, point, 20, 100, 0.05)


def knmc(output: Path) -> Iterator[Row]:
    for name, given in chains.unprojected().items():
        chains.run(name, given, output)
    yield from tables.kentucky(output)


def staggered(output: Path) -> Iterator[Row]:
    yield from _points(output, STAGGERED_POINTS)


def large_staggered(output: Path) -> Iterator[Row]:
    yield from _points(output, [LARGE_STAGGERED])
    yield from fields.hardest(output, LARGE_STAGGERED, 10, 25, 0.12)


PARTS = {
    "wilson": wilson,
    "knmc": knmc,
    "large": fields.large_box,
    "staggered": staggered,
    "large-staggered": large_staggered,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="tools/dense", description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("runs/dense"), help="default: %(default)s")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS), help="default: all parts")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    rows = [row for part in arguments.only for row in PARTS[part](arguments.output)]
    print(HEADER, *rows, sep="\n")
    return 0 if all(row.passed for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
