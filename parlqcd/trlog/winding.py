"""Exact traces of the first two hopping terms that wind round the time direction.

With K = κ² H_eo H_oe, Tr K^k = κ^{2k}/2 · Tr H^{2k} is a sum over closed paths of 2k steps. Only paths
that wind depend on θ. The shortest, at 2k = N_t, are Polyakov loops. At 2k = N_t + 2 they take two spatial
steps as well. Between time steps the spin factor of a spatial step is 1, since (1 − γ_t) γ_i (1 − γ_t) = 0.
"""

import numpy as np

from parlqcd.gauge.su3 import dagger, trace_product
from parlqcd.lattice.geometry import TIME, Lattice


def winding_powers(lattice: Lattice) -> tuple[int, int]:
    """The two lowest powers of K whose traces depend on θ."""
    return lattice.size[TIME] // 2, lattice.size[TIME] // 2 + 1


def winding_traces(lattice: Lattice, links: np.ndarray, kappa: float) -> np.ndarray:
    """The harmonics of Tr K^k, [k in `winding_powers`, winding 1 or 2], for links in natural order."""
    n_t, upward = lattice.size[TIME], links[..., TIME, :, :]
    detours = 0j
    for i in range(TIME):
        step = links[..., i, :, :]  # from x to x + i
        if lattice.size[i] == 2:  # the step backwards reaches the same site
            step = step + dagger(lattice.shift(step, i))
        # After n rounds, `line` runs n steps up from x, and `bent` from x + i to the same end.
        line, bent, beside = upward, np.zeros_like(upward), lattice.shift(upward, i)
        for _ in range(n_t - 1):
            bent = beside @ lattice.shift(bent + dagger(step) @ line, TIME)
            line = upward @ lattice.shift(line, TIME)
        if lattice.size[i] > 2:
            detours += trace_product(step, bent)
        else:
            # Either step can count as the first. Two steps in a row also close, with spin factor 2.
            around = links[..., i, :, :] @ lattice.shift(links[..., i, :, :], i)
            detours += trace_product(step, bent) / 2 + 2 * trace_product(around + dagger(around), line)
    twice = trace_product(line, line) if n_t == 2 else 0
    straight, detours, twice = lattice.comm.sum(np.array([np.einsum("...aa", line).sum(), detours, twice]))

    # Each winding crosses the antiperiodic boundary once.
    return (2 * kappa) ** n_t * np.array(
        [[-straight, 0], [-(kappa**2) * (n_t + 2) * detours, 4 * kappa**2 * twice]]
    )
