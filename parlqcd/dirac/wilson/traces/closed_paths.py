"""Exact traces of the first powers of K = (κ A⁻¹H)², on the even sites.

Tr K^n is a sum over closed paths of 2n steps. Cut each in the middle: by γ5-hermiticity the way back is the
conjugate of a way out, so

    Tr K^n = κ^{2n} Σ_{x even} Σ_d tr γ5 A⁻¹(x) G† γ5 A(x + d) G,        G = (A⁻¹H)^n(x + d, x).

G is built one step at a time, for all x at once, as one field for each displacement d. Displacements are
taken on the torus, so the loops that close through a boundary are counted too.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parlqcd.dirac.wilson.clover import as_matrices
from parlqcd.dirac.wilson.matrix import WilsonMatrix
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.quarks.paths import extend_paths
from parlqcd.lattice.geometry import Extents
from parlqcd.lattice.layout import EVEN

#: For each slot of the stencil, the move of a path that arrives from that neighbour.
_MOVES = np.kron(np.eye(4, dtype=int), [[-1], [1]])


class _Reach(NamedTuple):
    """Where the paths of one length end."""

    #: [member, mu]
    displacements: np.ndarray
    #: [member, slot]: the member from which the last step came, or −1 if none did.
    parents: np.ndarray


class HoppingTraces:
    """The fields and programs for Tr K^n with n = 1 ... powers, of the `operator` as it is then."""

    def __init__(self, operator: WilsonMatrix, powers: int) -> None:
        self._operator, self._layout = operator, operator.layout
        layout = operator.layout
        self._chiralities, self._steps = np.zeros((powers, 1)), Program()
        self._source = paths = layout.zeros(layout.sites, 1, 4, 3)
        for n, reach in enumerate(_reaches(layout.lattice.size, powers), start=1):
            longer = layout.zeros(layout.sites, len(reach.parents) if n < powers else 0, 4, 3)
            self._steps += _step(operator, longer, paths, n % 2, reach, self._chiralities[n - 1])
            paths = longer

    def __call__(self) -> np.ndarray:
        """The traces, which are real. Collective."""
        return self._operator.quark.kappa ** (2 * np.arange(1, len(self._chiralities) + 1)) * self.of_hops()

    def of_hops(self) -> np.ndarray:
        """The same without the powers of κ."""
        traces = np.zeros(len(self._chiralities))
        for sign in self._sources():
            self._chiralities[...] = 0
            self._steps.run(self._layout.clock)
            traces += sign * self._chiralities[:, 0]
        return self._layout.lattice.comm.sum(traces)

    def _sources(self) -> Iterator[int]:
        """The signs in γ5 A⁻¹(x) = Σ ±v v†, while the source holds each v."""
        layout, clover = self._layout, self._operator.clover
        source = self._source.reshape(layout.sites, 2, 6, 2, layout.lanes)
        values, vectors = np.ones((1, 2, 1, 6)), np.tile(np.eye(6), (1, 2, 1, 1, 1))
        if clover:
            values, vectors = np.linalg.eigh(as_matrices(clover.inverses[EVEN]))
        for sign in (1, -1) if layout.lattice.comm.sum(float(values.min() < 0)) else (1,):
            columns = (vectors * np.sqrt(np.maximum(sign * values, 0))[..., None, :]).transpose(1, 4, 0, 3, 2)
            for chirality, column in np.ndindex(2, 6):
                source[...], v = 0, columns[chirality, column]
                source[:, chirality, :, 0], source[:, chirality, :, 1] = v.real, v.imag
                yield -sign if chirality else sign


def path_bytes_per_site(size: Extents, powers: int) -> int:
    """The memory of `HoppingTraces`: a spinor on every other site for each member, up to the last step."""
    return 96 * (1 + sum(len(reach.parents) for reach in _reaches(size, powers - 1)))


def _reaches(size: Extents, steps: int) -> list[_Reach]:
    reaches, ends = [], np.zeros((1, 4), int)
    for _ in range(steps):
        moved = (ends[:, None] + _MOVES) % size
        ends, children = np.unique(moved.reshape(-1, 4), axis=0, return_inverse=True)
        parents = np.full((len(ends), len(_MOVES)), -1, np.int32)
        parent, slot = np.indices(moved.shape[:2]).reshape(2, -1)
        parents[children.ravel(), slot] = parent
        reaches.append(_Reach(ends, parents))
    return reaches


def _step(
    operator: WilsonMatrix,
    out: np.ndarray,
    paths: np.ndarray,
    parity: int,
    reach: _Reach,
    chirality: np.ndarray,
) -> Program:
    """Extend `paths` onto `parity`. If `out` is empty, only their `chirality` is kept."""
    hopping, clover = operator.hopping, operator.clover
    layout, batch, members = hopping.layout, paths.shape[1], len(reach.parents)

    def work(order: np.ndarray, count: int, table: np.ndarray, halo: np.ndarray) -> Program:
        # The paths from one x share their parents. Taken together, they find them in the cache.
        starts = layout.position(layout.coordinates[parity, order[:count], :1] - reach.displacements)
        site, member = np.divmod(np.argsort(layout.site_at[starts].ravel(), kind="stable"), members)
        pairs = np.stack([order[site], member], axis=1, dtype=np.int32)
        fields = out, paths, hopping.links[parity], hopping.links[1 - parity]
        sizes = hopping.stride, batch, members
        return extend_paths(
            layout.shape,
            pairs,
            len(pairs),
            table,
            halo,
            *fields,
            *sizes,
            reach.parents,
            out.size > 0,
            chirality,
            clover.inverses[parity] if clover else 0,
            clover=bool(clover),
        )

    return operator.halos_for(batch)[parity].sweep(operator.pack(paths, parity), work)
