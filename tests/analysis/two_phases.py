"""A model of a window with a first-order transition, whose results are known exactly.

At each B the plaquette has a Gaussian distribution, which is a confined or a deconfined one or lies between.
"""

import numpy as np

from parlqcd.analysis.curves import Curve, Point
from parlqcd.analysis.replicas import Replica, at_place, merge
from tests.analysis.histories import hmc_history

SIZE = (4, 4, 4, 4)
#: μ_B/T from B = 0 to 6, and the plaquette's mean, its width and the spread of the phase's angle up to B = 7.
SLOPES = np.array([2.97, 3.23, 2.91, 2.85, 3.07, 3.37, 3.66])
MEANS = np.array([0.414, 0.421, 0.441, 0.466, 0.480, 0.484, 0.486, 0.487])
WIDTHS = np.array([0.009, 0.010, 0.020, 0.018, 0.011, 0.009, 0.009, 0.009])
ANGLES = np.array([0, 1.4, 1.5, 1.3, 1.0, 0.9, 0.9, 1.0])


def densities(plaquettes):
    """[..., B], each with the integral 1."""
    return np.exp(-(((plaquettes[..., None] - MEANS) / WIDTHS) ** 2) / 2) / WIDTHS


def walks(chains, steps, stride=0.008, seed=1):
    """[chain, step]: Metropolis chains of the plaquette, in equilibrium under even weights."""
    rng = np.random.default_rng(seed)
    start = rng.integers(len(SLOPES), size=chains)
    here, found = rng.normal(MEANS[start], WIDTHS[start]), []
    for _ in range(steps):
        there = here + stride * rng.normal(size=chains)
        ratio = densities(there)[:, :-1].sum(axis=1) / densities(here)[:, :-1].sum(axis=1)
        found.append(here := np.where(rng.random(chains) < ratio, there, here))
    return np.transpose(found)


def history_of(plaquettes, seed=1):
    """The columns that such a chain would store."""
    steps, sizes = len(plaquettes), densities(plaquettes)
    angles = np.random.default_rng([seed, 2]).normal(size=(steps, 1)) * ANGLES
    values = sizes * np.exp(1j * angles) / sizes[:, :-1].sum(axis=1, keepdims=True)
    # Z_{B+1}/Z_B is the ratio of the constants, times that of the average phases.
    ratios = np.exp(-SLOPES + np.diff(ANGLES**2) / 2)
    columns = {"phase": values[:, :-1], "ratio_up": values[:, 1:] * ratios}
    columns |= dict.fromkeys(("floor", "floor_up"), np.zeros((steps, len(SLOPES))))
    whole = {"plaquette": plaquettes, "phase": values[:, :-1].sum(axis=1)}
    return hmc_history(steps, tau_int=0.5) | whole | {f"window_{name}": one for name, one in columns.items()}


def curve_of(history, mus=()):
    chain = Replica("chain", 1, history, 0, size=SIZE, baryon_number=0)
    points = [Point(b, found := at_place([chain], b), merge(found)) for b in range(len(SLOPES))]
    return Curve("", {"lattice.size": SIZE, "projection.window": (0, len(SLOPES) - 1)}, points, mus)
