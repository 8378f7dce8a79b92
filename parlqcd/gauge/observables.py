"""Observables of links in natural order. All are collective."""

from itertools import combinations, permutations

import numpy as np

from parlqcd.gauge.su3 import dagger, trace_product
from parlqcd.lattice.geometry import TIME, Lattice


def plaquette(lattice: Lattice, links: np.ndarray) -> float:
    """The mean of Re Tr U_p / 3."""
    total = 0.0
    for mu, nu in combinations(range(4), 2):
        u, v = links[..., mu, :, :], links[..., nu, :, :]
        total += trace_product(u @ lattice.shift(v, mu), dagger(v @ lattice.shift(u, nu))).real
    return lattice.comm.sum(total) / (18 * lattice.volume)


def rectangle(lattice: Lattice, links: np.ndarray) -> float:
    """The mean of Re Tr U_r / 3 over the rectangles of 1 × 2 links."""
    total = 0.0
    for mu, nu in permutations(range(4), 2):
        u, v = links[..., mu, :, :], links[..., nu, :, :]
        across = lattice.shift(v, mu)
        over, under = v @ lattice.shift(u, nu) @ dagger(across), lattice.shift(dagger(v) @ u @ across, nu, -1)
        total += trace_product(over, dagger(under)).real
    return lattice.comm.sum(total) / (36 * lattice.volume)


def link_trace(lattice: Lattice, links: np.ndarray) -> float:
    """The mean of Re Tr U / 3."""
    return lattice.comm.sum(float(np.einsum("...aa", links.real).sum())) / (12 * lattice.volume)


def polyakov_loop(lattice: Lattice, links: np.ndarray) -> complex:
    """P, the spatial mean of Tr Π_t U_t / 3."""
    segment = links[0, ..., TIME, :, :]
    for later in links[1:]:
        segment = segment @ later[..., TIME, :, :]
    # Each rank in a column along time completes the same loops, from its own starting time.
    line, segment = segment, segment[None]
    for _ in range(lattice.grid[TIME] - 1):
        segment = lattice.shift(segment, TIME)
        line = line @ segment[0]
    total = lattice.comm.sum(complex(np.einsum("...aa", line).sum()))
    return total / (3 * lattice.spatial_volume * lattice.grid[TIME])
