"""Make the paper's figures from our own runs, alone or under mpiexec. The same command resumes."""

import argparse
import sys
from importlib import import_module
from pathlib import Path

from parlqcd.cli.failure import guard_alone, guard_ranks
from parlqcd.cli.output import Status
from parlqcd.io.atomic import write_file, writing
from parlqcd.parallel.world import world

#: Modules of this package. One that draws writes OUTPUT/NAME.png.
PARTS = "fig1", "fig2", "fig3", "claims"
MANUAL = Path(__file__).resolve().parents[3] / "docs/figures"


def main() -> Status:
    parser = argparse.ArgumentParser(prog="tools/figures", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="default: all")
    parser.add_argument("--output", type=Path, default=Path("runs/figures"), help="default: %(default)s")
    parser.add_argument("--full", action="store_true", help="at the paper's sizes: see jobs/figures.sbatch")
    parser.add_argument("--page", action="store_true", help="also copy the images into docs/figures")
    arguments, comm = parser.parse_args(), world()

    def work() -> Status:
        comm.on_root(_create, arguments.output)
        for name in arguments.only:
            import_module(f"tools.src.figures.{name}").make(arguments.output, arguments.full)
            comm.on_root(_publish, arguments.output / f"{name}.png", arguments.page)
        return Status.FINISHED

    return guard_ranks(comm, work)


def _create(folder: Path) -> None:
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)


def _publish(image: Path, to_manual: bool) -> None:
    if image.exists():
        print(image, flush=True)
        if to_manual:
            _create(MANUAL)
            write_file(MANUAL / image.name, image.read_bytes())


if __name__ == "__main__":
    sys.exit(guard_alone(main))
