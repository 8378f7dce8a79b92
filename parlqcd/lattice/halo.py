"""Neighbour tables and halo exchange. `kernels.compiler.stencil` has the kernels' side of the tables."""

from collections.abc import Callable, Iterable

import numpy as np

from parlqcd.kernels.compiler.clock import Part
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.compiler.stencil import ALL_SLOTS, halo_width
from parlqcd.kernels.shared_memory import flags
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.mailbox import mailbox_of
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
    """The way of `components` complex numbers from each neighbour in `slots`. Making one is collective.

    They come through shared memory from ranks on the same node, and as persistent messages from others.
    """

    def __init__(self, stencil: Stencil, components: int, slots: Iterable[int] = ALL_SLOTS) -> None:
        self.stencil, self._routes = stencil, np.zeros((flags.ROUTE_ROWS, 8), np.int64)
        layout, lattice, routes = stencil.layout, stencil.layout.lattice, self._routes
        ends = {
            slot: (lattice.neighbour_rank(slot // 2, -step), lattice.neighbour_rank(slot // 2, step))
            for slot in slots
            for step in [1 - 2 * (slot % 2)]
            if layout.shape.split[slot // 2]
        }
        bounds = np.multiply(stencil.bounds, components * layout.shape.vector_bytes)
        mailbox, sends, receives = mailbox_of(lattice.comm) if ends else None, [], []
        self._before = self._start = self._wait = Program()
        if mailbox and mailbox.connect(routes, ends, bounds):
            self._before, self._start, self._wait = mailbox.exchange(routes)

        def buffer(slot: int, *rows: int) -> np.ndarray:
            size = bounds[slot + 1] - bounds[slot]
            own = layout.zeros(size // layout.shape.vector_bytes // 2 + 1).reshape(-1).view(np.uint8)[:size]
            routes[rows, slot] = own.ctypes.data - bounds[slot]
            return own

        for slot, (target, source) in ends.items():
            if not routes[flags.TARGET_FLAG, slot]:
                sends.append(Message(buffer(slot, flags.EVEN_OUTGOING, flags.OUTGOING), target, slot))
            if not routes[flags.SOURCE_FLAG, slot]:
                receives.append(Message(buffer(slot, flags.EVEN_INCOMING, flags.INCOMING), source, slot))
        if calls := lattice.comm.exchange_calls(sends, receives):
            start, wait = (Program.call(Part.HALOS, *call) for call in calls)
            self._start, self._wait = self._start + start, wait + self._wait

    def sweep(
        self, pack: Callable[..., Program], work: Callable[..., Program], backwards: bool = False
    ) -> Program:
        """Run a stencil kernel on all sites, with the interior computed while the halo travels.

        The kernels come with all arguments bound but their first: pack(buffer, faces) and
        work(order, count, table, halo). `order` has a spare entry, for kernels that look ahead.
        """
        stencil, step = self.stencil, -1 if backwards else 1
        interior, boundary = (
            work(np.append(order, order[-1]), len(order), stencil.table, self._routes[flags.INCOMING])
            if len(order)
            else Program()
            for order in (stencil.interior[::step], stencil.boundary[::step])
        )
        if not len(self._start.rows):
            return interior + boundary
        packing = pack(self._routes[flags.OUTGOING], stencil.faces)
        return self._before + packing + self._start + interior + self._wait + boundary


def global_sum(layout: Layout, values: np.ndarray) -> Program:
    """Sum a float64 array over ranks, in place. Making the program is collective."""
    if mailbox := mailbox_of(comm := layout.lattice.comm):
        return mailbox.sum(values)
    return sum((Program.call(Part.SUMS, *call) for call in comm.sum_calls(values)), Program())
