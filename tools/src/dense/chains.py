"""The chains of the study. The noisy ones keep the proposals that were hardest for the estimator."""

from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import parlqcd
from parlqcd.gauge.field import natural_links
from parlqcd.sampling.tuned import Calibration
from parlqcd.sampling.weights.noisy_projection import NoisyProjection, Preparation
from parlqcd.trlog.modes.ritz import lambdas

KAPPA, SIZE = 0.158, (4, 4, 4, 4)
POINTS, SEEDS, HARDEST = ((5.2, 5), (5.3, 6), (5.3, 12)), (1, 2, 3), 20
KNMC_SEEDS = range(1, 7)


def projected(beta: float, baryons: int, seed: int, estimator: str = "noisy") -> dict[str, Any]:
    """The input of a chain at fixed B, with default settings."""
    return {
        "lattice": {"size": list(SIZE)},
        "action": {"beta": beta, "kappa": KAPPA},
        "projection": {"baryon_number": baryons, "estimator": estimator},
        "run": {"steps": 1000, "seed": seed, "checkpoint_seconds": 20},
    }


def unprojected(algorithm: str, seed: int) -> dict[str, Any]:
    """The input of a KNMC chain, or of the HMC chain that it must agree with."""
    run = {"algorithm": algorithm, "thermalization": 2000, "steps": 20_000, "seed": seed}
    return {
        "lattice": {"size": [4, 2, 2, 4]},
        "action": {"beta": 5.1, "kappa": 0.152},
        "run": run | {"checkpoint_seconds": 20},
    }


def inputs() -> dict[str, dict[str, Any]]:
    """All chains, by the name of their folder."""
    chains = {f"noisy-{beta}-{b}-{seed}": projected(beta, b, seed) for seed in SEEDS for beta, b in POINTS}
    chains |= {f"exact-{beta}-{b}": projected(beta, b, 11, "exact") for beta, b in POINTS}
    chains |= {f"knmc-{seed}": unprojected("knmc", seed) for seed in KNMC_SEEDS}
    return chains | {"hmc": unprojected("hmc", 1)}


def hardness(prepared: Preparation) -> float:
    """The largest |λz| of a field at its saddle point. The harmonics diverge if it exceeds 1."""
    ((_, modes),) = prepared.survey.estimator.flavours
    return (
        float(np.abs(lambdas(modes.eigenvalues)).max(initial=modes.largest))
        * prepared.survey.sensitivity.fugacity
    )


def run(name: str, output: Path) -> None:
    """Run or resume one chain. Its hardest fields go into `hardest`, and every hardness into a list."""
    prepare, kept = NoisyProjection._prepare, output / "hardest" / name

    def watch(self: NoisyProjection, links: np.ndarray, calibration: Calibration) -> Preparation:
        prepared = prepare(self, links, calibration)
        kept.mkdir(parents=True, exist_ok=True)
        with (kept / "all.txt").open("a") as file:
            print(f"{(value := hardness(prepared)):.6f}", file=file)
        files = sorted(kept.glob("*.npy"))
        if len(files) < HARDEST or value > float(files[0].stem):
            np.save(kept / f"{value:010.6f}.npy", natural_links(self._layout, links))
            for easiest in sorted(kept.glob("*.npy"))[:-HARDEST]:
                easiest.unlink()
        return prepared

    with patch.object(NoisyProjection, "_prepare", watch):
        parlqcd.run(inputs()[name], output / name)
