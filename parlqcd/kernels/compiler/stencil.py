"""How kernels reach neighbouring sites, in other lanes and on other ranks.

Slot 2·mu is the step to x + mu, and slot 2·mu + 1 the step to x − mu. For each vector of sites and each
slot, the table (built by `lattice.halo`) holds three numbers:

    source  the vector that holds the neighbours on this rank
    move    negative if they are all in the right lanes; otherwise which of the shape's moves takes them there
    place   where those on another rank lie in the halo

Only the lanes that another rank needs travel. The real parts of a complex component come first, and then the
imaginary ones.

A halo, and the buffer that is packed for other ranks, are each given as eight addresses, one for each slot.
"""

from collections.abc import Callable, Iterable

import numpy as np
from llvmlite import ir

from parlqcd.kernels.compiler.pointers import Pointer
from parlqcd.kernels.compiler.vector import Code, Complex, Index, Move, Real, Shape

FORWARD, BACKWARD, ALL_SLOTS = range(0, 8, 2), range(1, 8, 2), range(8)


def _sent(move: Move) -> list[int]:
    """The lanes that it takes from another rank."""
    return sorted({lane - len(move) for lane in move if lane >= len(move)})


def halo_width(shape: Shape, slot: int) -> int:
    """The reals that one complex component of one vector takes in the halo, in pieces of up to 32 bytes."""
    most = 2 * max((len(_sent(move)) for move in shape.moves[slot]), default=0)
    return most + -most % min(32 // shape.real_bytes, 1 << (most - 1).bit_length())


def _halo_row(
    buffer: Index, place: Index, slot: int, batch: Index, member: Index, components: int
) -> Callable[[int], Pointer]:
    """Where each of the `components` of one member lies."""
    code, width = buffer.code, halo_width(buffer.code.shape, slot)
    start = buffer.word(slot).pointer(code.real, (place * batch + member * width) * components)
    return lambda component: (start + component * width).cast(ir.VectorType(code.real, width))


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
        code, moves, which = self._code, self._code.shape.moves[slot], self._entry(slot, 1)
        lanes, width = code.shape.lanes, halo_width(code.shape, slot)

        def moved(case: int) -> np.ndarray:
            move, sent = moves[case], _sent(moves[case])
            if not sent:
                return np.array([Complex(z.re.shuffle(move), z.im.shuffle(move)) for z in values.flat])
            halo = _halo_row(
                self._halo, self._entry(slot, 2), slot, self.batch, self.member, pieces * values.size
            )
            places = [sent.index(lane - lanes) if lane >= lanes else 0 for lane in move]
            mixed = [lanes + i if lane >= lanes else lane for i, lane in enumerate(move)]

            def merged(z: Complex, component: int) -> Complex:
                remote = Real(code, halo(component).load(align=code.shape.real_bytes))
                re, im = (remote.shuffle([first + place for place in places]) for first in (0, width // 2))
                return Complex(z.re.shuffle(mixed, re), z.im.shuffle(mixed, im))

            return np.array([merged(z, piece * values.size + i) for i, z in enumerate(values.flat)])

        if not moves:
            return values
        return code.unless_negative(which, lambda: code.one_of(which, len(moves), moved), values)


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

    `faces` holds nine bounds, one range for each slot, into the entries that follow them. Each is a site,
    the move that will take it in, and its place. With `counts`, a slot has only that many members.
    """
    for slot in slots:
        if not (width := halo_width(code.shape, slot)):
            continue
        moves, members = code.shape.moves[slot], counts.integer(slot) if counts else batch
        with code.loop(faces.integer(slot + 1), faces.integer(slot)) as entry, code.loop(members) as member:
            site, which, place = (faces.integer(entry * 3 + (9 + column)) for column in range(3))
            values = np.ravel(produce(slot, site, member))
            row = _halo_row(buffer, place, slot, batch, member, values.size)
            for case in code.cases(which, len(moves)):
                sent = np.resize(_sent(moves[case]) or 0, width // 2).tolist()
                for i, z in enumerate(values):
                    both = z.re.shuffle(sent + [code.shape.lanes + lane for lane in sent], z.im)
                    row(i).store(both.value, align=code.shape.real_bytes)
