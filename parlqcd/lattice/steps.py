"""Where the neighbours of a folded block's sites lie: in which vector, and in which lanes."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from parlqcd.kernels.compiler.vector import Move
from parlqcd.lattice.folding import Folding


class Step(NamedTuple):
    """One step from all vectors. The arrays are [parity in the block, vector], and the same on all ranks."""

    #: The ways in which it moves the lanes, and the one that each vector takes, or −1 if its lanes stay.
    moves: tuple[Move, ...]
    move: np.ndarray
    #: The vector with the neighbours on this rank, and that with those on the next one, or −1 for none.
    near: np.ndarray
    far: np.ndarray


@lru_cache(maxsize=8)
def steps_of(folding: Folding) -> tuple[Step, ...]:
    """The steps in the order of the slots of `kernels.compiler.stencil`."""
    sites, lanes, filled = folding.sites(), folding.lanes, folding.filled
    vector_at, lane_at = np.empty((2, *folding.local), np.int32)
    distinct = tuple(np.moveaxis(sites[:, :, :filled], -1, 0))
    vector_at[distinct], lane_at[distinct] = np.arange(folding.vectors)[:, None], np.arange(filled)

    def step(mu: int, sign: int) -> Step:
        ahead = list(np.moveaxis(sites, -1, 0))
        leaving = (ahead[mu] == (folding.local[mu] - 1 if sign > 0 else 0)) & folding.split[mu]
        ahead[mu] = (ahead[mu] + sign) % folding.local[mu]
        vectors, sources = vector_at[tuple(ahead)], lane_at[tuple(ahead)] + lanes * leaving
        edges = (sources != np.arange(lanes) % filled).any(axis=-1)
        move = np.full(edges.shape, -1, np.int32)
        moves, which = np.unique(sources[edges], axis=0, return_inverse=True)
        move[edges] = which.ravel()
        near, far = (np.where(taken, vectors, -1).max(axis=-1) for taken in (~leaving, leaving))
        return Step(tuple(map(tuple, moves.tolist())), move, near, far)

    return tuple(step(mu, sign) for mu in range(4) for sign in (1, -1))
