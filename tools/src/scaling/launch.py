"""Starts the runs of a study, here or through SLURM."""

import subprocess
import sys
from pathlib import Path

from tools.src.scaling.study import Point

CHAIN = Path(__file__).resolve().parents[3] / "jobs" / "chain.sbatch"


def run_here(folder: Path, point: Point) -> None:
    """Make one run and wait for it. A finished run is kept as it is."""
    launcher = ["mpiexec", "-n", str(point.ranks)] if point.ranks > 1 else []
    source, output = _paths(folder, point)
    command = [sys.executable, "-m", "parlqcd", "run", source, "--output", output, "--progress", "none"]
    subprocess.run([*launcher, *command], stdout=subprocess.DEVNULL, check=True)


def submit(folder: Path, point: Point, options: list[str]) -> None:
    """Queue one run, with further `options` for sbatch."""
    source, output = _paths(folder, point)
    job = [f"--ntasks={point.ranks}", f"--job-name={point.name}", f"--output={output}.log"]
    subprocess.run(["sbatch", *options, *job, str(CHAIN), source, output], check=True)


def _paths(folder: Path, point: Point) -> tuple[str, str]:
    output = folder.resolve() / point.name
    return f"{output}.toml", str(output)
