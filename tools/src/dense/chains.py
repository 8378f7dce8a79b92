"""The chains of the study. They keep the proposals that were hardest for the estimator."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import exp
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import parlqcd
from parlqcd.gauge.field import natural_links
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.sampling.weights.noisy.projection import FieldEstimator, NoisyProjection
from parlqcd.sampling.weights.projection import BaryonProjection
from parlqcd.trlog.modes.boundary import BoundaryMatrix
from parlqcd.trlog.modes.leading import ModeSearch

WILSON: Mapping[str, Any] = {"kappa": 0.158}
STAGGERED: Mapping[str, Any] = {"quarks": "staggered", "mass": 0.05}
STOUT = {**STAGGERED, "flavours": 2, "mass_s": 0.15, "stout_steps": 2, "stout_rho": 0.15}
HARDEST, KNMC_SEEDS, _EXACT_SEED = 20, range(1, 7), 11


@dataclass(frozen=True)
class Point:
    """Noisy chains with default settings from these `seeds`, and one with exact determinants."""

    name: str
    quarks: Mapping[str, Any]
    beta: float
    baryons: int
    seeds: tuple[int, ...] = (1, 2, 3)
    steps: int = 1000
    exact_steps: int = 1000
    size: tuple[int, ...] = (4, 4, 4, 4)

    def __str__(self) -> str:
        return f"{self.name}, β = {self.beta}, B = {self.baryons}"

    def folder(self, seed: int | None = None) -> str:
        """The name of a noisy chain, or of the exact one."""
        return f"{self.name}-{self.beta}-{self.baryons}-{seed or 'exact'}"

    def inputs(self) -> dict[str, dict[str, Any]]:
        """By the name of their folder."""
        return {
            self.folder(seed): {
                "lattice": {"size": list(self.size)},
                "action": {"beta": self.beta, **self.quarks},
                "projection": {"baryon_number": self.baryons, "estimator": "noisy" if seed else "exact"},
                "run": {
                    "steps": self.steps if seed else self.exact_steps,
                    "seed": seed or _EXACT_SEED,
                    "checkpoint_seconds": 20,
                },
            }
            for seed in (*self.seeds, None)
        }


WILSON_POINTS = (
    Point("wilson", WILSON, 5.2, 5),
    Point("wilson", WILSON, 5.3, 6),
    Point("wilson", WILSON, 5.3, 12),
)
STAGGERED_POINTS = (
    Point("staggered", STAGGERED, 5.06, 1, exact_steps=2000),
    Point("staggered", STAGGERED, 5.0, 4, steps=400, exact_steps=1500),
    Point("stout", STOUT, 5.4, 1, (1,), steps=400, exact_steps=800),
)
#: Its exact chain supplies the proposals on which the noisy estimator is tried.
LARGE_STAGGERED = Point("large", STAGGERED, 5.0, 12, (), exact_steps=440, size=(6, 6, 6, 4))


def unprojected() -> dict[str, dict[str, Any]]:
    """The inputs of the KNMC chains, and of the HMC chain that they must agree with."""
    chains = {f"knmc-{seed}": ("knmc", seed) for seed in KNMC_SEEDS} | {"hmc": ("hmc", 1)}
    run = {"thermalization": 2000, "steps": 20_000, "checkpoint_seconds": 20}
    return {
        name: {
            "lattice": {"size": [4, 2, 2, 4]},
            "action": {"beta": 5.1, "kappa": 0.152},
            "run": run | {"algorithm": algorithm, "seed": seed},
        }
        for name, (algorithm, seed) in chains.items()
    }


def run(name: str, tables: Mapping[str, Any], output: Path) -> None:
    """Run or resume one chain. A field's hardness is the largest |λz| at its saddle point.

    The harmonics diverge if that exceeds 1. The hardest fields go into `hardest`, as the quarks see them.
    """
    prepare, project, kept = NoisyProjection.prepare, BaryonProjection.project, output / "hardest" / name

    def noisy(self: NoisyProjection, links: np.ndarray, *arguments: Any) -> FieldEstimator:
        pilot = (prepared := prepare(self, links, *arguments)).pilot
        largest = max(modes.largest_of_all for _, modes in pilot.estimator.determinants)
        _keep(kept, self._layout, links, largest * pilot.sensitivity.fugacity)
        return prepared

    def exact(
        self: BaryonProjection, links: np.ndarray, calibration: None, baryons: int, variance: float
    ) -> tuple[Callable, ...]:
        sectors = (projected := project(self, links, calibration, baryons))[0](0)
        matrix = BoundaryMatrix(self.layout, self.quarks[0][0], 1e-4, 10_000)
        matrix.load(links)
        fugacity = exp((sectors.log_size(3 * baryons) - sectors.log_size(3 * baryons + 3)) / 3)
        largest = ModeSearch(matrix, Stream(1, Purpose.MODE_SEARCH)).modes.largest
        _keep(kept, self.layout, links, largest * fugacity)
        return projected

    watcher = exact if name == LARGE_STAGGERED.folder() else project
    with patch.object(NoisyProjection, "prepare", noisy), patch.object(BaryonProjection, "project", watcher):
        parlqcd.run(tables, output / name)


def _keep(folder: Path, layout: Layout, links: np.ndarray, hardness: float) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "all.txt").open("a") as file:
        print(f"{hardness:.6f}", file=file)
    files = sorted(folder.glob("*.npy"))
    if len(files) < HARDEST or hardness > float(files[0].stem):
        np.save(folder / f"{hardness:010.6f}.npy", natural_links(layout, links))
        for easiest in sorted(folder.glob("*.npy"))[:-HARDEST]:
            easiest.unlink()
