"""The exact traces of `winding` under a clover term, where A⁻¹ stands between the hops.

Then no path drops out, not even one that turns back, and spin no longer parts from colour. But every hop
still has rank 6: 1 ∓ γ_mu = v v†, with a matrix v of 4 × 2 spins. So a loop is a product of 6 × 6 matrices:
a link for each step, and κ v† A⁻¹ v′ for each turn from one step to the next.
"""

from functools import cache, reduce

import numpy as np

from parlqcd.dirac.wilson.clover import Clover, as_matrices
from parlqcd.gauge.su3 import dagger, trace_product
from parlqcd.kernels.quarks.clover import OFF_DIAGONALS
from parlqcd.lattice.geometry import TIME

#: A direction, and ±1.
_Step = tuple[int, int]
#: A sum of paths from each site that begin with the same step.
_Paths = tuple[_Step, np.ndarray]
_UP, _DOWN = (TIME, 1), (TIME, -1)


@cache
def _lower_half(step: _Step) -> tuple[np.ndarray, np.ndarray]:
    """v† = (1, ∓B_mu). Each row of its second half has one entry: these are their columns and values."""
    matrix = np.kron(-step[1] * OFF_DIAGONALS[step[0]], np.eye(3))
    return np.abs(matrix).argmax(axis=1), matrix.sum(axis=1)


class _Loops:
    """Closed paths on one field, in natural order."""

    def __init__(self, clover: Clover, links: np.ndarray, kappa: float) -> None:
        layout = clover.layout
        self._lattice, self._links = layout.lattice, links
        inverses = np.empty((2, layout.lattice.local_volume, 6, 6), complex)
        inverses[:, layout.natural] = np.moveaxis(as_matrices(clover.inverses), 2, 0)
        self._upper, self._lower = kappa * inverses.reshape(2, *layout.lattice.shape, 6, 6)
        self._straight = self._turn(_UP, _UP)

    def _turn(self, arriving: _Step, leaving: _Step) -> np.ndarray:
        (rows, left), (columns, right) = _lower_half(arriving), _lower_half(leaving)
        return self._upper + np.outer(left, right.conj()) * self._lower[..., rows[:, None], columns]

    def _after(self, step: _Step, paths: _Paths) -> np.ndarray:
        return self._straight if step == paths[0] == _UP else self._turn(step, paths[0])

    def single(self, step: _Step) -> _Paths:
        """The path of one step."""
        link = self._links[..., step[0], :, :]
        both = np.zeros((*link.shape[:4], 6, 6), complex)
        both[..., :3, :3] = both[..., 3:, 3:] = (
            link if step[1] > 0 else dagger(self._lattice.shift(link, *step))
        )
        return step, both

    def before(self, first: _Paths, *rest: _Paths) -> _Paths:
        """The `single` step `first`, followed by any of the `rest`."""
        step, link = first
        onward = reduce(np.add, (self._after(step, paths) @ paths[1] for paths in rest))
        return step, link @ self._lattice.shift(onward, *step)

    def closed(self, last: _Step, *loops: _Paths) -> complex:
        """This rank's part of the traces of paths that end with the step `last`."""
        return sum(trace_product(self._after(last, paths), paths[1]) for paths in loops)


def loop_traces(clover: Clover, links: np.ndarray, kappa: float) -> np.ndarray:
    """As `winding.winding_traces`. A loop with a detour is summed from the site after one marked step."""
    lattice, loops = clover.layout.lattice, _Loops(clover, links, kappa)
    n_t, up = lattice.size[TIME], loops.single(_UP)

    def climb(paths: _Paths, steps: int) -> _Paths:
        for _ in range(steps):
            paths = loops.before(up, paths)
        return paths

    def detour(marked: _Step, other: _Step) -> complex:
        line, aside = loops.single(marked), loops.single(other)
        bent = [loops.before(aside, line)]
        for _ in range(n_t):
            line = loops.before(up, line)
            bent = [loops.before(up, *bent), loops.before(aside, line)]
        return loops.closed(marked, *bent)

    detours = loops.closed(_DOWN, climb(loops.single(_DOWN), n_t + 1))
    for i in range(TIME):
        detours += detour((i, 1), (i, -1))
        if lattice.size[i] == 2:  # Two equal steps also close, and either can be the marked one.
            detours += (detour((i, 1), (i, 1)) + detour((i, -1), (i, -1))) / 2
    straight = loops.closed(_UP, climb(up, n_t - 1))
    twice = loops.closed(_UP, climb(up, 3)) if n_t == 2 else 0
    # Each winding crosses the antiperiodic boundary once, and half of the loops start on even sites.
    return lattice.comm.sum(np.array([[-straight, 0], [-(n_t + 2) * detours, twice]])) / 2
