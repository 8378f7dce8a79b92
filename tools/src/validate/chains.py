"""The Markov chains of the validation, run through the command line as a user would."""

import json
import subprocess
import sys
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from parlqcd.io.atomic import write_file

Keys = Mapping[str, Any]

SMALL: Keys = {"lattice.size": [2, 2, 2, 4], "action.beta": 5.0, "action.kappa": 0.15}
FOUR: Keys = {"lattice.size": [4, 4, 4, 4], "action.beta": 5.2, "action.kappa": 0.158}
EIGHT: Keys = {"lattice.size": [8, 8, 8, 8], "action.beta": 5.5, "action.kappa": 0.155}
SAVE_EVERY = 20


def _projected(box: Keys, baryon_number: int, estimator: str, steps: int) -> Keys:
    return {
        **box,
        "projection.baryon_number": baryon_number,
        "projection.estimator": estimator,
        "run.steps": steps,
    }


#: The longest first. Whatever is not listed has its default.
CHAINS: Mapping[str, Keys] = {
    "four-B2-exact": {**_projected(FOUR, 2, "exact", 300), "run.thermalization": 40},
    "four-B1-exact": {**_projected(FOUR, 1, "exact", 300), "run.thermalization": 40},
    "four-B2-noisy": {**_projected(FOUR, 2, "noisy", 600), "run.save_every": SAVE_EVERY},
    "four-B1-noisy": {**_projected(FOUR, 1, "noisy", 1000), "run.save_every": SAVE_EVERY},
    "eight-hmc": {**EIGHT, "run.thermalization": 200, "run.steps": 1000},
    "small-B1-noisy": {**_projected(SMALL, 1, "noisy", 3000), "measure.condensate": True},
    "small-B1-exact": _projected(SMALL, 1, "exact", 6000),
    "small-B0-noisy": _projected(SMALL, 0, "noisy", 3000),
    "small-B0-exact": _projected(SMALL, 0, "exact", 6000),
    "small-hmc": {**SMALL, "run.steps": 10_000, "run.save_every": 5, "run.seed": 2},
    "four-hmc": {**FOUR, "run.steps": 8000},
}


def beside(folder: Path, suffix: str) -> Path:
    """A file that belongs to a run."""
    return folder.with_name(folder.name + suffix)


def run(folder: Path, keys: Keys, ranks: int = 1) -> None:
    """Run or resume one chain."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    source, log = beside(folder, ".toml"), beside(folder, ".log")
    write_file(source, "".join(f"{name} = {json.dumps(value)}\n" for name, value in keys.items()).encode())
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    with log.open("a") as stream:
        command = [*launcher, sys.executable, "-m", "parlqcd", "run", str(source), "--output", str(folder)]
        if subprocess.run(command, stdout=stream, stderr=stream).returncode:
            raise SystemExit(f"the chain in {folder} did not finish: see {log}")


def run_all(output: Path, chains: Mapping[str, Keys], workers: int) -> None:
    """Bring every chain to its end, each on one core."""

    def finish(name: str) -> None:
        run(output / name, chains[name])
        print(f"{name} is done", file=sys.stderr)

    with ThreadPoolExecutor(workers) as pool:
        list(pool.map(finish, chains))
