"""Check the noisy chains in dense matter, and print the table of docs/validation.md.

It takes about four hours of one core. The same command goes on after an interruption.
"""

import argparse
import sys
from pathlib import Path

from tools.src.dense import chains, fields, tables
from tools.src.validate.rows import HEADER

PARTS = ("chains", "hardest", "knmc", "large")


def main() -> int:
    parser = argparse.ArgumentParser(prog="tools/dense", description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("runs/dense"), help="default: %(default)s")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="default: all parts")
    parser.add_argument("--samples", type=int, default=100, help="on each field; default: %(default)s")
    arguments = parser.parse_args()
    output, parts, rows = arguments.output, arguments.only, []
    output.mkdir(parents=True, exist_ok=True)
    users = {"noisy": {"chains", "hardest"}, "exact": {"chains"}, "knmc": {"knmc"}, "hmc": {"knmc"}}
    for name in chains.inputs():
        if users[name.split("-")[0]] & set(parts):
            chains.run(name, output)
    if "chains" in parts:
        rows += tables.projected(output)
    if "hardest" in parts:
        rows += (row for baryons in (5, 12) for row in fields.hardest(output, baryons, arguments.samples))
    if "knmc" in parts:
        rows += tables.kentucky(output)
    if "large" in parts:
        rows += fields.large_box(output)
    print(HEADER, *rows, sep="\n")
    return 0 if all(row.passed for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
