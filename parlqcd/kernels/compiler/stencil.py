"""How kernels reach neighbouring sites, in other lanes and on other ranks.

Slot 2·mu is the step to x + mu, and slot 2·mu + 1 the step to x − mu. For each vector of sites and each
slot, the table (built by `lattice.layout`) holds three numbers:

    source  the vector that holds the neighbours, if the rank's block were periodic
    edge    negative if that is all; otherwise the step leaves a sub-block, and this is its place in the halo
    lanes   a bit for each lane whose neighbour is on another rank

In a direction that is folded into lanes, an edge swaps the two halves of the lanes. If it is split as
well, half of the lanes come from another rank, and their real and imaginary parts travel as one vector.

A halo, and the buffer that is packed for other ranks, are each given as eight addresses, one for each slot.
"""

from collections.abc import Callable, Iterable

import numpy as np
from llvmlite import ir

from parlqcd.kernels.compiler.vector import Code, Complex, Index, Real, Row, Shape

FORWARD, BACKWARD, ALL_SLOTS = range(0, 8, 2), range(1, 8, 2), range(8)


def halo_width(shape: Shape, slot: int) -> int:
    """Vectors that one complex component of one edge takes in the halo."""
    return 1 if shape.lane_bits[slot // 2] else 2


def _halo_row(buffer: Index, place: Index, slot: int, batch: Index, member: Index, components: int) -> Row:
    code = buffer.code
    start = (place * batch + member * halo_width(code.shape, slot)) * components
    return Row(buffer.word(slot).pointer(code.vector, start), (components,), code)


def _sent_lanes(shape: Shape, slot: int) -> list[int]:
    """The lanes on the face that a neighbour's step in `slot` arrives at."""
    return [lane for lane in range(shape.lanes) if bool(lane & shape.lane_bits[slot // 2]) == slot % 2]


class Neighbours:
    """The neighbours of one vector of sites, for one member of a batch."""

    def __init__(self, table: Index, site: Index, halo: Index, batch: Index, member: Index) -> None:
        self._code, self._halo, self.site, self.batch, self.member = table.code, halo, site, batch, member
        self._entry = lambda slot, column: table.integer(site * 24 + (3 * slot + column))

    def source(self, slot: int) -> Index:
        """Where to load the neighbours from. What is made of them must then go through `arrive`."""
        return self._entry(slot, 0)

    def arrive(self, slot: int, values: np.ndarray, piece: int = 0, pieces: int = 1) -> np.ndarray:
        """Move `values`, computed at the source, to the lanes that need them, and fill in the halo.

        The halo holds `pieces` arrays like `values` for each edge.
        """
        shape = self._code.shape
        bit, split = shape.lane_bits[slot // 2], shape.split[slot // 2]
        if not bit and not split:
            return values
        edge = self._entry(slot, 1)

        def across() -> list[Complex]:
            swap = [lane ^ bit for lane in range(shape.lanes)]
            if not split:
                return [Complex(z.re.shuffle(swap), z.im.shuffle(swap)) for z in values.flat]
            halo = _halo_row(self._halo, edge, slot, self.batch, self.member, pieces * values.size)
            merge = self._merge_half if bit else self._merge_whole
            return [merge(slot, z, halo, piece * values.size + i) for i, z in enumerate(values.flat)]

        return self._code.unless_negative(edge, across, values)

    def _merge_half(self, slot: int, local: Complex, halo: Row, component: int) -> Complex:
        shape = self._code.shape
        sent, remote = _sent_lanes(shape, slot), halo.load(component)
        swap = [lane ^ shape.lane_bits[slot // 2] for lane in range(shape.lanes)]

        def order(first: int) -> list[int]:
            return [first + sent.index(lane) if lane in sent else lane for lane in swap]

        return Complex(
            local.re.shuffle(order(shape.lanes), remote),
            local.im.shuffle(order(shape.lanes + len(sent)), remote),
        )

    def _merge_whole(self, slot: int, local: Complex, halo: Row, component: int) -> Complex:
        code, lanes = self._code, self._code.shape.lanes
        bits = code.ir.trunc(self._entry(slot, 2).value, ir.IntType(lanes))
        crossing, remote = code.ir.bitcast(bits, ir.VectorType(ir.IntType(1), lanes)), halo[component]
        return Complex(
            Real(code, code.ir.select(crossing, remote.re.value, local.re.value)),
            Real(code, code.ir.select(crossing, remote.im.value, local.im.value)),
        )


def pack(
    code: Code,
    faces: Index,
    buffer: Index,
    batch: Index,
    slots: Iterable[int],
    produce: Callable[[int, Index, Index], np.ndarray],
    counts: Index | None = None,
) -> None:
    """Fill the send buffer with produce(slot, site, member) for every site on a face.

    `faces` holds nine bounds, one range for each slot, into the (site, place) pairs that follow them. With
    `counts`, each slot has only that many of the batch's members.
    """
    for slot in slots:
        if not code.shape.split[slot // 2]:
            continue
        members = counts.integer(slot) if counts else batch
        with code.loop(faces.integer(slot + 1), faces.integer(slot)) as entry, code.loop(members) as member:
            values = np.ravel(produce(slot, faces.integer(entry * 2 + 9), member))
            row = _halo_row(buffer, faces.integer(entry * 2 + 10), slot, batch, member, values.size)
            if halo_width(code.shape, slot) == 2:
                row[:] = values
            else:
                sent = _sent_lanes(code.shape, slot)
                for i, z in enumerate(values):
                    row.store(i, z.re.shuffle(sent + [code.shape.lanes + lane for lane in sent], z.im))
