"""R_B on single fields: the hardest proposals of the chains, and a step's cost on a larger box."""

import json
import time
from collections.abc import Iterator
from dataclasses import replace
from math import inf
from pathlib import Path
from unittest.mock import patch

import numpy as np

from parlqcd.io.atomic import write_file
from parlqcd.lattice.geometry import Lattice
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.chain import Chain
from parlqcd.sampling.parameters import ActionParameters, ChainParameters, ProjectionParameters
from parlqcd.sampling.weights.mean_projection import project_field
from tools.src.dense.chains import WILSON, Point
from tools.src.validate.rows import Row, at_least, at_most

_LARGE = ChainParameters(ActionParameters(5.3, **WILSON), ProjectionParameters(20), thermalization=60)
_LARGE_SIZE, _TIMED_STEPS = (6, 6, 6, 4), 12
_GRANTED = "parlqcd.sampling.weights.noisy.projection._GRANTED"


def _against_exact(
    lattice: Lattice, links: np.ndarray, chain: ChainParameters, samples: int
) -> dict[str, float]:
    """The deviation of the mean estimate in σ, its relative error, its modes, and the exact weight's time."""
    with patch(_GRANTED, inf):  # A hard field must not fall back on its exact determinant.
        noisy, began = project_field(lattice, links, chain, samples), time.process_time()
    exact = project_field(
        lattice, links, replace(chain, projection=replace(chain.projection, estimator="exact")), 1
    )
    ratio = np.exp(noisy.log_modulus - exact.log_modulus + 1j * (noisy.angle - exact.angle))
    error = noisy.relative_error * abs(ratio)
    found = {"pull": abs(ratio - 1) / error, "error": error, "modes": noisy.modes}
    return found | {"exact_seconds": time.process_time() - began}


def hardest(output: Path, point: Point, count: int, samples: int, precision: float) -> Iterator[Row]:
    """The fields with the largest |λz| that the chains at a point were offered."""
    folders = sorted(output.glob(f"hardest/{point.folder().removesuffix('exact')}*"))
    files = sorted((file for folder in folders for file in folder.glob("*.npy")), key=lambda file: file.name)
    seen = sum(len(set((folder / "all.txt").read_text().split())) for folder in folders)
    results, lattice = [], Lattice(point.size, Communicator())
    for file in files[-count:]:
        stored = file.with_suffix(f".{samples}.json")
        if not stored.exists():
            seed = round(1e6 * float(file.stem))
            chain = ChainParameters(
                ActionParameters(0, **point.quarks),
                ProjectionParameters(point.baryons, estimator="noisy"),
                seed=seed,
            )
            write_file(stored, json.dumps(_against_exact(lattice, np.load(file), chain, samples)).encode())
        results.append(json.loads(stored.read_text()))
    pulls, errors, modes = (np.array([one[name] for one in results]) for name in ("pull", "error", "modes"))
    sizes = f"{float(files[-len(results)].stem):.1f} to {float(files[-1].stem):.1f}"
    what = f"{point}, the hardest {len(results)} of {seen} proposals, with |λz| from {sizes}"
    yield at_most(f"{what} and {modes.min()} to {modes.max()} modes: largest deviation in σ", pulls.max(), 4)
    yield at_most(f"Their largest relative error from {samples} estimates", errors.max(), precision)


def large_box(output: Path) -> Iterator[Row]:
    """An exact step is taken as one exact weight alone, without any trajectory."""
    stored = output / "large-box.json"
    if not stored.exists():
        lattice = Lattice(_LARGE_SIZE, Communicator())
        chain = Chain(lattice, _LARGE)
        for _ in range(_LARGE.thermalization):
            chain.step()
        began = time.process_time()
        modes = [chain.step()["modes"] for _ in range(_TIMED_STEPS)]
        step = {"seconds": (time.process_time() - began) / _TIMED_STEPS, "mean_modes": np.mean(modes)}
        write_file(stored, json.dumps(step | _against_exact(lattice, chain.links(), _LARGE, 16)).encode())
    found = json.loads(stored.read_text())
    what = f"6³×4, β = 5.3, B = 20: one exact weight, {found['exact_seconds']:.0f} s"
    yield at_least(
        f"{what}, over a noisy step, {found['seconds']:.1f} s", found["exact_seconds"] / found["seconds"], 4
    )
    yield at_most(f"R_B of its last field, known to {found['error']:.0%}: deviation in σ", found["pull"], 4)
