"""The same chain on other numbers of ranks, and the identities that the tests hold exactly."""

import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from parlqcd.io.store import read_run
from tools.src.validate.chains import FOUR, run
from tools.src.validate.rows import Row, at_most

IDENTITIES = {
    "Gauge covariance": "test_gauge_covariance",
    "γ5-hermiticity": "test_gamma5_hermiticity",
    "The free-field determinant": "test_free_field",
    "Forces against finite differences": "test_force_is_the_derivative_of_the_action",
    "Reversibility": "test_reversibility",
}


def other_grids(output: Path) -> Iterator[Row]:
    keys = {**FOUR, "projection.baryon_number": 1, "run.thermalization": 2, "run.steps": 1}
    # Few solves, because with more ranks than cores every message waits for the scheduler.
    keys |= {"action.kappa": 0.1, "hmc.length": 0.1, "hmc.steps": 1, "projection.tolerance": 1e-8}
    keys |= {f"projection.{name}": 1 for name in ("factors", "pilots", "coarse_noises", "harmonics")}

    def history(grid: list[int]) -> np.ndarray:
        folder = output / f"grid-{''.join(map(str, grid))}"
        run(folder, {**keys, "lattice.grid": grid}, int(np.prod(grid)))
        columns = read_run(folder).history
        return np.array(
            [columns[name][1:] for name in ("plaquette", "polyakov", "delta_h", "log_weight", "phase")]
        )

    alone = history([1, 1, 1, 1])
    grids = {2: [[2 if nu == mu else 1 for nu in range(4)] for mu in range(4)]}
    grids |= {4: [[4, 1, 1, 1]], 8: [[1, 2, 2, 2]], 16: [[2, 2, 2, 2]]}
    for ranks, group in grids.items():
        how = "each direction split in turn" if len(group) > 1 else f"grid {group[0]}"
        deviation = np.max([abs(history(grid) - alone).max() for grid in group])
        yield at_most(
            f"HNMC on 4⁴, {ranks} ranks against 1, {how}: largest change in 3 steps", deviation, 1e-8
        )


def identities() -> Iterator[Row]:
    command = [sys.executable, "-m", "pytest", "-rA", "-k", " or ".join(IDENTITIES.values())]
    report = subprocess.run(command, capture_output=True, text=True).stdout
    for words, test in IDENTITIES.items():
        passed = set(re.findall(rf"^([A-Z]+) tests/\S*::{test}", report, re.M)) == {"PASSED"}
        yield Row(words, f"`{test}`", "passes", passed)
