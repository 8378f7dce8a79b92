"""A root of det M[z] ∝ Π (1 + λz)(1 + λ*/z) has branch points, the nearest at μ_B/T = −3 ln max |λ|.

On a field with |λ| e^{|μ_B|/3T} > 1 that point rules R_B, and the harmonics h_w diverge. Whole determinants
have only a zero there, so what follows from it is an artefact of the root.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.phase_averages import History

#: Each field's largest |λ| under a root. A history without a root lacks this column.
LARGEST_MODE = "largest_mode"
HEADING = "branch point"
#: A larger share of the weight beyond the branch point matters.
NOTICED = 0.03


def branch_points(history: History) -> np.ndarray:
    """The |μ_B|/T of each step's, which is infinite if it has none."""
    modes = np.nan_to_num(history.get(LARGEST_MODE, np.zeros(len(history["plaquette"]))))
    with np.errstate(divide="ignore"):
        return -3 * np.log(modes)


def share_beyond(points: np.ndarray, weights: np.ndarray, mu: float) -> float:
    """The share of the moduli of `weights` on the steps whose branch points lie below |μ_B|/T."""
    return float(np.abs(weights[points < abs(mu)]).sum() / np.abs(weights).sum())


def ruled_by_root(history: History, results: Mapping[str, Estimate]) -> Iterator[str]:
    """A warning for a chain at fixed B, from the outer one of its two μ_B/T.

    The branch point itself can take the signal from one. The moduli of the R̂_B then stand in for their means.
    """
    if LARGEST_MODE not in history or "ratio_up" not in history:
        return
    points, weights = branch_points(history), np.abs(history["phase"])
    mu = max(
        abs(results[name].value if name in results else np.log(np.abs(history[ratio]).sum() / weights.sum()))
        for name, ratio in (("mu_baryon", "ratio_up"), ("mu_down", "ratio_down"))
        if ratio in history
    )
    if (share := share_beyond(points, weights, mu)) > NOTICED:
        typical = np.average(points, weights=weights)
        yield (
            f"{HEADING}: the root of the determinant has one at |mu_B|/T = {typical:.2f} on average, and on "
            f"{share:.0%} of the steps below this run's {mu:.2f}. There it rules R_B, so the results carry "
            "an artefact of the root; only a multiple of 4 flavours of one mass is free of it"
        )
