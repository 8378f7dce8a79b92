"""Starts the runs of a study, here or through SLURM."""

import shlex
import subprocess
import sys
from pathlib import Path

from tests.system.cluster.hosts import HEAD, Hosts, across
from tools.src.scaling.study import Point

CHAIN = Path(__file__).resolve().parents[3] / "jobs" / "chain.sbatch"


def run_here(folder: Path, point: Point) -> None:
    """Make one run and wait for it. A finished run is kept as it is."""
    launcher = ["mpiexec", "-n", str(point.ranks)] if point.ranks > 1 else []
    subprocess.run([*launcher, *_command(folder, point)], stdout=subprocess.DEVNULL, check=True)


def run_across_hosts(folder: Path, points: list[Point]) -> None:
    """The same with the ranks dealt out to the two hosts of tools/cluster, which TCP joins."""
    with Hosts(folder.resolve()) as hosts:
        for point in points:
            hosts.run(HEAD, f"{across(hosts, point.ranks)} {shlex.join(_command(folder, point))}")


def _command(folder: Path, point: Point) -> list[str]:
    source, output = _paths(folder, point)
    return [sys.executable, "-m", "parlqcd", "run", source, "--output", output, "--progress", "none"]


def submit(folder: Path, point: Point, options: list[str]) -> None:
    """Queue one run, with further `options` for sbatch."""
    source, output = _paths(folder, point)
    job = [f"--ntasks={point.ranks}", f"--job-name={point.name}", f"--output={output}.log"]
    subprocess.run(["sbatch", *options, *job, str(CHAIN), source, output], check=True)


def _paths(folder: Path, point: Point) -> tuple[str, str]:
    output = folder.resolve() / point.name
    return f"{output}.toml", str(output)
