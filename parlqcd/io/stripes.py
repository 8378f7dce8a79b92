"""Where the ranks' blocks lie in a file, and how they are traded for stripes that share no page.

A node writes back whole pages, so two nodes that write into one page at once can undo each other. A block is
scattered over the file in runs that end anywhere; a stripe is one piece that ends with a page.
"""

import mmap
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from parlqcd.lattice.geometry import Lattice

#: Linux can cache a file in units of several pages, up to this size.
_LARGEST_UNIT = 2**21


class Stripe(NamedTuple):
    """Bytes of a file, from position `start` on."""

    start: int
    data: np.ndarray


def runs(lattice: Lattice, rank: int, offset: int, site_bytes: int) -> np.ndarray:
    """The rising positions of the equally long pieces in which a rank's block lies in the file."""
    length = 1
    for extent, parts in zip(lattice.local, lattice.grid, strict=True):
        length *= extent
        if parts > 1:
            break
    within = np.unravel_index(np.arange(0, lattice.local_volume, length), lattice.local, order="F")
    sites = tuple(x + start for x, start in zip(within, lattice.origin_of(rank), strict=True))
    return offset + site_bytes * np.asarray(np.ravel_multi_index(sites, lattice.size, order="F"))


def stripe_of(lattice: Lattice, offset: int, block: np.ndarray) -> Stripe:
    """This rank's stripe of the field whose blocks are the records [t, z, y, x, site_bytes]. Collective."""
    comm, flat = lattice.comm, block.reshape(-1)
    if comm.size == 1:
        return Stripe(offset, flat)
    edges = _edges(offset, len(flat), comm.size, int(comm.max(mmap.PAGESIZE)))
    starts = runs(lattice, comm.rank, offset, block.shape[-1])
    length, slice_bytes = len(flat) // len(starts), block[0].size
    # How many of this block's bytes come before each edge.
    last = np.maximum(np.searchsorted(starts, edges) - 1, 0)
    cuts = last * length + np.clip(edges - starts[last], 0, length)

    def parcel(first: int, stop: int) -> list[tuple[int, bytes]]:
        ends = [first, *range((first // length + 1) * length, stop, length), stop]
        return [
            (int(starts[a // length]) + a % length, flat[a:b].tobytes()) for a, b in pairwise(ends) if a < b
        ]

    start, stop = edges[comm.rank : comm.rank + 2].tolist()
    stripe = np.empty(stop - start, np.uint8)
    # One time slice at a time keeps the parcels small.
    for low in range(0, len(flat), slice_bytes):
        bounds = np.clip(cuts, low, low + slice_bytes).tolist()
        for pieces in comm.all_to_all([parcel(*pair) for pair in pairwise(bounds)]):
            for position, data in pieces:
                stripe.data[position - start : position - start + len(data)] = data
    return Stripe(start, stripe)


def _edges(offset: int, share: int, ranks: int, page: int) -> np.ndarray:
    """Rank r has the bytes from edge r to edge r + 1. In a tiny file some have none."""
    unit = max(page, min(_LARGEST_UNIT, 2 ** (share.bit_length() - 2)))
    even = offset + share * np.arange(ranks + 1)
    edges = np.clip((even + unit // 2) // unit * unit, even[0], even[-1])
    edges[[0, -1]] = even[[0, -1]]
    return edges
