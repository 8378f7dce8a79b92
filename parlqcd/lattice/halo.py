"""Neighbour tables and halo exchange. `kernels.compiler.stencil` has the kernels' side of the tables."""

from collections.abc import Callable, Iterable

import numpy as np

from parlqcd.kernels.compiler.clock import Part
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.compiler.stencil import ALL_SLOTS, halo_width
from parlqcd.lattice.layout import Layout
from parlqcd.parallel.communicator import Message


class Stencil:
    """The steps from the sites of one parity to their neighbours, which have the other."""

    def __init__(self, layout: Layout, parity: int) -> None:
        self.layout = layout
        local, shape = layout.lattice.local, layout.shape
        here, there = layout.coordinates[parity], layout.coordinates[1 - parity]
        self.table = np.full((layout.sites, 8, 3), -1, np.int32)
        #: Where each slot's part of the halo starts and ends, in vectors for each complex component.
        self.bounds = [0]
        sent = []
        for slot in ALL_SLOTS:
            mu, step = slot // 2, 1 - 2 * (slot % 2)
            leaving, arriving = (local[mu] - 1, 0)[::step]
            ahead = here[:, 0] + step * np.eye(4, dtype=int)[mu]
            crossing = here[..., mu] == leaving
            edges = np.flatnonzero(crossing.any(axis=1))
            face = np.flatnonzero((there[..., mu] == arriving).any(axis=1) & shape.split[mu])
            self.table[:, slot, 0] = layout.site_at[layout.position(ahead)]
            self.table[:, slot, 2] = crossing @ (1 << np.arange(layout.lanes))
            # Both ends of a message order it by the sender's sites, whose numbering is the same on
            # all ranks but for the parity. With an odd extent, that order is the receiver's too.
            if local[mu] % 2:
                self.table[edges, slot, 0] = edges
            edges = edges[np.argsort(self.table[edges, slot, 0])]
            width, start = halo_width(shape, slot), self.bounds[-1]
            self.table[edges, slot, 1] = start + width * np.arange(len(edges))
            sent.append(np.stack([face, start + width * np.arange(len(face))], axis=1))
            self.bounds.append(start + width * max(len(face), len(edges) * shape.split[mu]))
        counts = np.cumsum([0, *map(len, sent)])
        self.faces = np.concatenate([counts, *(pairs.ravel() for pairs in sent)]).astype(np.int32)
        remote = (self.table[:, np.repeat(shape.split, 2), 1] >= 0).any(axis=1)
        self.interior = np.flatnonzero(~remote).astype(np.int32)
        self.boundary = np.flatnonzero(remote).astype(np.int32)


class Halo:
    """Buffers and persistent messages for `components` complex numbers at each neighbour in `slots`."""

    def __init__(self, stencil: Stencil, components: int, slots: Iterable[int] = ALL_SLOTS) -> None:
        self.stencil = stencil
        layout, lattice = stencil.layout, stencil.layout.lattice
        vectors = stencil.bounds[-1] * components
        self.outgoing, self.incoming = (
            layout.zeros(vectors // 2 + 1).reshape(-1, layout.lanes) for _ in range(2)
        )
        messages = []
        for slot in slots:
            mu, step = slot // 2, 1 - 2 * (slot % 2)
            part = slice(stencil.bounds[slot] * components, stencil.bounds[slot + 1] * components)
            if layout.shape.split[mu]:
                to, source = lattice.neighbour_rank(mu, -step), lattice.neighbour_rank(mu, step)
                messages.append(Message(self.outgoing[part], to, self.incoming[part], source, slot))
        self._exchange = [Program.call(Part.HALOS, *call) for call in lattice.comm.exchange_calls(messages)]

    def sweep(
        self, pack: Callable[..., Program], work: Callable[..., Program], backwards: bool = False
    ) -> Program:
        """Run a stencil kernel on all sites, with the interior computed while the halo travels.

        The kernels come with all arguments bound but their first: pack(buffer, faces) and
        work(order, count, table, halo). `order` has a spare entry, for kernels that look ahead.
        """
        stencil, step = self.stencil, -1 if backwards else 1
        interior, boundary = (
            work(np.append(order, order[-1]), len(order), stencil.table, self.incoming)
            if len(order)
            else Program()
            for order in (stencil.interior[::step], stencil.boundary[::step])
        )
        if not self._exchange:
            return interior + boundary
        start, wait = self._exchange
        return pack(self.outgoing, stencil.faces) + start + interior + wait + boundary


def global_sum(layout: Layout, values: np.ndarray) -> Program:
    """Sum a float64 array over ranks, in place."""
    return sum((Program.call(Part.SUMS, *call) for call in layout.lattice.comm.sum_calls(values)), Program())
