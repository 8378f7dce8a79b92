"""Run the long physics checks and print their tables. Interrupted chains resume."""

import argparse
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from tools.src.validate import (
    absolute,
    chains,
    determinants,
    ensembles,
    family,
    grand,
    improved,
    observables,
    ranks,
    reversibility,
    staggered,
)
from tools.src.validate.reference import TRLOG
from tools.src.validate.rows import HEADER, Row


def fields(output: Path, files: Path | None, workers: int) -> Iterator[Row]:
    """Single configurations"""
    yield from determinants.public_files(files)
    yield from determinants.far_sectors()
    yield from ranks.identities()
    yield from ranks.other_grids(output)


def hnmc(output: Path, files: Path | None, workers: int) -> Iterator[Row]:
    """HMC and HNMC"""
    chains.run_all(output, chains.CHAINS, workers)
    yield from ensembles.plain_hmc(output)
    yield from ensembles.small_box(output)
    yield from observables.fixed_baryon_number(output)
    yield from ensembles.default_settings(output)
    yield from determinants.noise(output)


def trlog(output: Path, files: Path | None, workers: int) -> Iterator[Row]:
    """Tr ln M"""
    yield from absolute.public_files(files)
    yield from absolute.subtraction(output)


def others(output: Path, files: Path | None, workers: int) -> Iterator[Row]:
    """The other algorithms"""
    chains.run_all(output, family.CHAINS, workers)
    yield from family.rows(output)


def actions(output: Path, files: Path | None, workers: int) -> Iterator[Row]:
    """Improved actions"""
    chains.run_all(output, improved.CHAINS, workers)
    yield from improved.ensembles(output)
    yield from improved.projected(output)


def quarks(output: Path, files: Path | None, workers: int) -> Iterator[Row]:
    """Staggered quarks and stout links"""
    chains.run_all(output, staggered.CHAINS, workers)
    yield from staggered.ensembles(output)


def reweighting(output: Path, files: Path | None, workers: int) -> Iterator[Row]:
    """Reweighting"""
    chains.run_all(output, grand.CHAINS, workers)
    yield from grand.checks(output)


def forces(output: Path, files: Path | None, workers: int) -> Iterator[Row]:
    """Reversibility with the tuned forces"""
    chains.run_all(output, reversibility.CHAINS, workers)
    yield from reversibility.rows(output)


def main() -> int:
    # A part's docstring is its heading.
    parts = {
        part.__name__: part for part in (fields, hnmc, trlog, others, actions, quarks, reweighting, forces)
    }
    parser = argparse.ArgumentParser(prog="tools/validate", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=parts, default=list(parts))
    add("--output", type=Path, default=Path("runs/validation"), help="empty it after changing the code")
    add(
        "--files",
        type=Path,
        help="holds the public files in gauge/; else their rows are skipped",
    )
    add("--workers", type=int, default=os.cpu_count(), help="chains at a time")
    arguments, failed = parser.parse_args(), False
    for path in (arguments.files / "gauge" / name for name in TRLOG if arguments.files):
        if not path.is_file():
            parser.error(f"--files: there is no file {path}")
    for part in map(parts.__getitem__, arguments.only):
        rows = list(part(arguments.output, arguments.files, arguments.workers))
        section = "\n".join([f"## {part.__doc__}\n", HEADER, *map(str, rows), ""])
        print(section, flush=True)
        failed |= any(row.passed is False for row in rows)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
