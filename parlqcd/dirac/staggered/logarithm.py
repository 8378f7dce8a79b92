"""Samples of Tr ln M = Tr ln A, with the first powers of B†B and their exact traces.

The hopping expansion diverges for light quarks. But a polynomial of low order that is fitted to the logarithm
over the whole spectrum still has most of its noise.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import product

import numpy as np

from parlqcd.dirac.operator import Logarithms
from parlqcd.dirac.staggered.matrix import StaggeredMatrix
from parlqcd.gauge.field import natural_links
from parlqcd.gauge.su3 import dagger
from parlqcd.lattice.geometry import Extents
from parlqcd.lattice.random import Stream
from parlqcd.solvers.lanczos import Lanczos
from parlqcd.solvers.pade import Pade, order_for

#: The error of a sample over |η|².
_TOLERANCE = 1e-9
_STEPS = [(mu, step) for mu in range(4) for step in (1, -1)]


def sample_logarithm(
    matrix: StaggeredMatrix, noises: Sequence[Stream], powers: int, max_iterations: int
) -> Logarithms:
    """A's spectrum is known to lie between m² and its bound, so one Padé order will do."""
    ends, error = (matrix.shift, matrix.spectral_bound()), _TOLERANCE * matrix.order
    pade, lanczos = Pade(order_for(_TOLERANCE / 10, *ends), *ends), Lanczos(matrix, max_iterations)
    fields, rows = (matrix.vectors(), matrix.vectors()), []
    hops = matrix.root(fields[1], fields[0]), matrix.adjoint(*fields)
    for start in range(0, len(noises), matrix.batch):
        for member, noise in enumerate(noises[start : start + matrix.batch]):
            fields[0][:, member] = matrix.z2(noise)
        poles = lanczos.bilinears(fields[0], pade.shifts, pade.weights, 0.0, error)
        # η†(B†B)ⁿη is the squared norm after n hops.
        rows.append([poles + pade.constant * matrix.order, *(matrix.run(hops[n % 2]) for n in range(powers))])
    values, moments = np.split(np.hstack(rows)[:, : len(noises)], [1])
    return Logarithms([pade.order], values, moments - power_traces(matrix, powers)[:, None], values, error)


def power_traces(matrix: StaggeredMatrix, powers: int) -> np.ndarray:
    """Tr (B†B)ⁿ for n = 1 ... powers. It is half of Σ |Dⁿ(x, x + d)|², over all x and displacements d."""
    layout, lattice = matrix.layout, matrix.layout.lattice
    links = natural_links(layout, matrix.hopping.links[:, :, : layout.sites]) / 2
    hops = {
        (mu, step): links[..., mu, :, :] if step > 0 else -dagger(lattice.shift(links[..., mu, :, :], mu, -1))
        for mu, step in _STEPS
    }
    paths: dict[Extents, np.ndarray] = {(0, 0, 0, 0): np.broadcast_to(np.eye(3), hops[0, 1].shape)}
    traces = np.zeros(powers)
    for n in range(powers):
        longer = {}
        for end, parents in _extended(list(paths), lattice.size).items():
            total = reduce(
                np.add, (hops[step] @ lattice.shift(paths[before], *step) for before, step in parents)
            )
            traces[n] += np.vdot(total, total).real / 2
            longer[end] = total if n + 1 < powers else links[:0]
        paths = longer
    return lattice.comm.sum(traces)


def path_bytes_per_site(size: Sequence[int], powers: int) -> int:
    """The memory of `power_traces`: a matrix for each displacement of its last two stored lengths."""
    reaches: list[list[Extents]] = [[], [(0, 0, 0, 0)]]
    for _ in range(powers - 1):
        reaches.append(list(_extended(reaches[-1], size)))
    return 144 * (len(_STEPS) + len(reaches[-1]) + len(reaches[-2]))


def _extended(
    ends: Sequence[Extents], size: Sequence[int]
) -> dict[Extents, list[tuple[Extents, tuple[int, int]]]]:
    """For each displacement on the torus after one more step, the earlier ones and the steps that give it."""
    extended: dict[Extents, list[tuple[Extents, tuple[int, int]]]] = {}
    for end, (mu, step) in product(ends, _STEPS):
        moved = (*end[:mu], (end[mu] + step) % size[mu], *end[mu + 1 :])
        extended.setdefault(moved, []).append((end, (mu, step)))
    return extended
