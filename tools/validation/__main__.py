"""Run the long physics checks and print their table. Interrupted chains resume."""

import argparse
import os
import re
import sys
from itertools import chain
from pathlib import Path

from tools.validation import determinants, ensembles, ranks
from tools.validation.chains import run_all
from tools.validation.rows import HEADER

PAGE = Path("docs/validation.md")


def main() -> int:
    parser = argparse.ArgumentParser(prog="tools/validate", description=__doc__)
    parser.add_argument(
        "--output", type=Path, default=Path("runs/validation"), help="empty it after changing the code"
    )
    parser.add_argument(
        "--files", type=Path, default=Path("../shared"), help="holds gauge/ and reference.json"
    )
    parser.add_argument("--workers", type=int, default=os.cpu_count(), help="chains at a time")
    parser.add_argument("--page", action="store_true", help=f"also put the table into {PAGE}")
    arguments = parser.parse_args()
    output = arguments.output

    run_all(output, arguments.workers)
    print(HEADER)
    rows = []
    for row in chain(
        determinants.public_files(arguments.files),
        determinants.noise(output),
        ranks.identities(),
        ranks.other_grids(output),
        ensembles.plain_hmc(output),
        ensembles.small_box(output),
        ensembles.default_settings(output),
    ):
        print(row, flush=True)
        rows.append(row)
    if arguments.page:
        table = "\n".join([HEADER, *map(str, rows)]) + "\n"
        PAGE.write_text(
            re.sub(r"^\| Check .*\n(\|.*\n)*", lambda _: table, PAGE.read_text(), count=1, flags=re.M)
        )
    return int(any(row.passed is False for row in rows))


if __name__ == "__main__":
    sys.exit(main())
