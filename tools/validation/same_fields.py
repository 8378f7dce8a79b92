"""Noisy chains against exact determinants on their own saved configurations.

The chain samples |R̂_B|, so R̂_n f/|R̂_B| and R_n f/|R̂_B| have the same mean for any sector n and any f(U).
With f = R_n*/|R_n| no sign problem hides a difference.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from parlqcd import read_configuration
from parlqcd.analysis import gamma
from parlqcd.analysis.estimate import Estimate
from parlqcd.gauge.field import fold_links
from parlqcd.io.store import read_run
from parlqcd.lattice.layout import Layout
from parlqcd.sampling.guide import log_centre_factor
from parlqcd.sampling.sectors import Sectors
from parlqcd.trlog.exponential import exact_exponential
from tools.validation.chains import beside


@dataclass(frozen=True)
class Comparison:
    """The first of those means over the second, for B and for B + 1."""

    here: Estimate
    above: Estimate
    #: ⟨|R_B|/|R̂_B|⟩: the share of the exact chain's average phase that the noisy one keeps.
    phase_kept: Estimate


def compare(folder: Path) -> Comparison:
    """The exact weights are kept in `FOLDER.npy`."""
    run, store = read_run(folder), beside(folder, ".npy")
    if not store.exists():
        np.save(
            store,
            [_exact(path, run.input, run.tuned) for path in sorted((folder / "configurations").iterdir())],
        )
    rows, log_size, here, above = np.load(store).T
    noisy = {name: column[rows.real.astype(int)] for name, column in run.history.items()}
    size = np.exp(log_size.real - noisy["log_weight"])
    ratios = (
        gamma.ratio((noisy[name] * exact.conj()).real / abs(exact), size * abs(exact))
        for name, exact in (("phase", here), ("ratio_up", above))
    )
    return Comparison(next(ratios), next(ratios), gamma.mean(size))


def _exact(path: Path, given: dict[str, Any], tuned: dict[str, Any]) -> list[complex]:
    """The history's row, ln(|R_B| g), and R_B and R_{B+1} over |R_B|."""
    file, quarks = read_configuration(path), 3 * given["projection"]["baryon_number"]
    layout = Layout(file.lattice)
    flavours, count = [(given["action"]["kappa"], 1.0)], 3 * tuned["projection.sectors"]
    sectors = Sectors(exact_exponential(layout, fold_links(layout, file.links), flavours, count))
    sectors.sharpen(quarks, 1e-6)
    size, row = sectors.size(quarks), given["run"]["thermalization"] + file.metadata["step"] - 1
    log_size = sectors.log_scale + np.log(size) + log_centre_factor(file.polyakov, tuned["projection.centre"])
    return [row, log_size, sectors[quarks] / size, sectors[quarks + 3] / size]
