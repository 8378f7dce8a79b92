"""Neighbour tables and halo exchange. `kernels.compiler.stencil` has the kernels' side of the tables."""

from collections.abc import Callable, Iterable

import numpy as np

from parlqcd.kernels.compiler.clock import Part
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.compiler.stencil import ALL_SLOTS, halo_width
from parlqcd.kernels.shared_memory import flags
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.mailbox import mailbox_of
from parlqcd.lattice.steps import steps_of
from parlqcd.parallel.communicator import Message


class Stencil:
    """The steps from the sites of one parity to their neighbours, which have the other."""

    def __init__(self, layout: Layout, parity: int) -> None:
        self.layout = layout
        lattice, own = layout.lattice, (parity + sum(layout.lattice.origin)) % 2
        self.table = np.zeros((layout.sites, 8, 3), np.int32)
        #: Where each slot's part of the halo starts and ends, in reals for each complex component.
        self.bounds = [0]
        sent, remote = [], np.zeros(layout.sites, bool)
        for slot, step in enumerate(steps_of(layout.folding)):
            # A message is in the order of the receiver's sites. Its block is like ours, up to the parity.
            other = (own + lattice.local[slot // 2]) % 2
            receiving, sending = np.flatnonzero(step.far[own] >= 0), np.flatnonzero(step.far[other] >= 0)
            width, count = halo_width(layout.shape, slot), max(len(receiving), len(sending))
            places = self.bounds[-1] + width * np.arange(count)
            self.bounds.append(self.bounds[-1] + width * count)
            # Kernels load a source even where they take none of its lanes.
            self.table[:, slot, 0] = np.where(step.near[own] < 0, np.arange(layout.sites), step.near[own])
            self.table[:, slot, 1] = step.move[own]
            self.table[receiving, slot, 2], remote[receiving] = places[: len(receiving)], True
            sent.append(
                np.stack([step.far[other, sending], step.move[other, sending], places[: len(sending)]], 1)
            )
        counts = np.cumsum([0, *map(len, sent)])
        self.faces = np.concatenate([counts, *(entries.ravel() for entries in sent)]).astype(np.int32)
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
            if lattice.grid[slot // 2] > 1
        }
        bounds = np.multiply(stencil.bounds, components * layout.shape.real_bytes)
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
