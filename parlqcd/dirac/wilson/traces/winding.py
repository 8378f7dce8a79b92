"""The first two terms of ln M̂†M̂ = −Σ_k (K^k + K†^k)/k + ... that wind round the time direction.

An estimator takes their noise out with `ShortestWindings`, and puts their exact value back.

With K = κ² H_eo H_oe, Tr K^k = κ^{2k}/2 · Tr H^{2k} is a sum over closed paths of 2k steps. Only paths
that wind depend on θ. The shortest, at 2k = N_t, are Polyakov loops. At 2k = N_t + 2 they take two spatial
steps as well. Between time steps the spin factor of a spatial step is 1, since (1 − γ_t) γ_i (1 − γ_t) = 0.
Under a clover term the same lengths wind, and `clover_loops` has their traces.
"""

import numpy as np

from parlqcd.dirac.wilson.couplings import Couplings
from parlqcd.dirac.wilson.matrix import WilsonMatrix, times_gamma5
from parlqcd.dirac.wilson.traces.clover_loops import loop_traces
from parlqcd.gauge.field import natural_links
from parlqcd.gauge.su3 import dagger, trace_product
from parlqcd.lattice.geometry import TIME, Lattice


class ShortestWindings:
    """Σ_k (2/k) Re η†K^k η for the batch `eta`, and the operator's gauge field at the time.

    If η is `diluted` in time, only the `winding_powers` depend on θ. In a whole noise the lower ones do too,
    though their traces do not. Each call overwrites `scratch`.
    """

    def __init__(self, operator: WilsonMatrix, eta: np.ndarray, scratch: np.ndarray, diluted: bool) -> None:
        shortest, longest = winding_powers(operator.layout.lattice)
        self._operator, self._eta, lowest = operator, eta, shortest if diluted else 1
        first, again = operator.two_hops(scratch, eta), operator.two_hops(scratch, scratch)
        product = operator.products(eta, scratch)
        self._moments = {lowest: sum([again] * (lowest - 1), first) + product}
        self._moments |= dict.fromkeys(range(lowest + 1, longest + 1), again + product)

    def __call__(self) -> np.ndarray | float:
        factor, run = self._operator.quark.path_factor, self._operator.run
        # ln M̂†M̂ has the terms of (κH A⁻¹)² = γ5 K† γ5, to first order in A − 1.
        flip = times_gamma5 if self._operator.clover else np.asarray
        flip(self._eta)
        terms = sum(2 / k * factor(2 * k) * run(moment) for k, moment in self._moments.items())
        flip(self._eta)
        return terms

    def harmonics(self, links: np.ndarray) -> np.ndarray:
        """The harmonics of the mean of these terms, given the folded links that the operator has."""
        operator, layout = self._operator, self._operator.layout
        if operator.clover:
            traces = loop_traces(operator.clover, natural_links(layout, links), operator.quark.kappa)
        else:
            traces = winding_traces(layout.lattice, natural_links(layout, links), operator.quark)
        return 2 / np.array(winding_powers(layout.lattice)) @ traces


def winding_powers(lattice: Lattice) -> tuple[int, int]:
    """The two lowest powers of K whose traces depend on θ."""
    return lattice.size[TIME] // 2, lattice.size[TIME] // 2 + 1


def winding_traces(lattice: Lattice, links: np.ndarray, quark: Couplings) -> np.ndarray:
    """The harmonics of Tr K^k, [k in `winding_powers`, winding 1 or 2], for links in natural order."""
    kappa, n_t, upward = quark.kappa, lattice.size[TIME], links[..., TIME, :, :]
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
