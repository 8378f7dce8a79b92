"""Algebra on fields of colour matrices, as a list of steps that one kernel makes on each site in turn.

Loops of many links would take seconds to compile if they were written out, and overflow the processor's
cache of instructions. `gauge.sweep` turns a formula into these steps.

An operand is two int64 numbers: the address of its matrix at the first site, and the bytes from one site to
the next. Those are 0 for a temporary, which so stays in the first cache.
"""

from enum import IntEnum

import numpy as np

from parlqcd.kernels.compiler.clock import Part
from parlqcd.kernels.compiler.kernel import kernel
from parlqcd.kernels.compiler.stencil import ALL_SLOTS, Neighbours, pack
from parlqcd.kernels.compiler.vector import Code, Index, Row, dot, real_dot, reals
from parlqcd.kernels.su3 import algebra_part, dagger

#: A step is its operation, the operands out, a, b and c, and the addresses of two real factors f and g.
STEP_WORDS = 11
#: A fetch is the operand to read at a neighbour, and the temporary that receives it.
FETCH_WORDS = 4


class Operation(IntEnum):
    """To the first three, 1 is added if a is to be taken as a†, and 2 if b is to be taken as b†."""

    PRODUCT = 0  # out = ab
    PRODUCT_PLUS = 4  # out = ab + c
    COMBINATION = 8  # out = fa + gb
    KICK = 12  # out += f · (the traceless part of a − a†), for a momentum
    NORM = 13  # f += Tr a†a


def _operand(words: Index, first: int, site: Index, *shape: int) -> Row:
    return (words.word(first) + words.word(first + 1) * site).row(words.code.index(0), *(shape or (3, 3)))


def _fetch(fetches: Index, members: Index, slot: int, member: Index) -> Index:
    return fetches + (members * slot + member) * (8 * FETCH_WORDS)


@kernel(Part.HALOS)
def pack_matrices(
    code: Code, buffer: Index, faces: Index, fetches: Index, members: Index, counts: Index
) -> None:
    """The matrices that other ranks fetch."""

    def produce(slot: int, site: Index, member: Index) -> np.ndarray:
        return _operand(_fetch(fetches, members, slot, member), 0, site)[:]

    pack(code, faces, buffer, members, ALL_SLOTS, produce, counts)


@kernel(Part.FORCES)
def evaluate(
    code: Code,
    order: Index,
    count: Index,
    table: Index,
    halo: Index,
    fetches: Index,
    members: Index,
    counts: Index,
    steps: Index,
    length: Index,
) -> None:
    """On each site, make counts[slot] of the `fetches` [slot, member], and then `length` steps."""
    with code.loop(count) as position:
        site = order.integer(position)
        for slot in ALL_SLOTS:
            with code.loop(counts.integer(slot)) as member:
                neighbours = Neighbours(table, site, halo, members, member)
                fetch = _fetch(fetches, members, slot, member)
                there = _operand(fetch, 0, neighbours.source(slot))
                _operand(fetch, 2, site)[:] = neighbours.arrive(slot, there[:])
        with code.loop(length) as i:
            step = steps + i * (8 * STEP_WORDS)
            for operation in code.cases(step.word(0), Operation.NORM + 1):
                _make(operation, step, site)


def _make(operation: int, step: Index, site: Index) -> None:
    out, a, b, c = (_operand(step, first, site) for first in (1, 3, 5, 7))
    f, g = step.word(9), step.word(10)
    if operation == Operation.KICK:
        _operand(step, 1, site, 4)[:] += algebra_part(a[:]) * f.number(0)
    elif operation == Operation.NORM:
        rows = [real_dot(reals(row), reals(row)) for row in a[:]]
        f.accumulate(0, rows[0] + rows[1] + rows[2])
    elif operation >= Operation.COMBINATION:
        left, right = (dagger(m[:]) if operation & bit else m[:] for m, bit in ((a, 1), (b, 2)))
        out[:] = left * f.number(0) + right * g.number(0)
    else:
        # One row at a time, which is what sixteen registers hold.
        for i in range(3):
            row = np.conjugate(a[:, i]) if operation & 1 else a[i]
            for j in range(3):
                column = np.conjugate(b[j]) if operation & 2 else b[:, j]
                out[i, j] = dot(row, column, c[i, j] if operation & Operation.PRODUCT_PLUS else None)
