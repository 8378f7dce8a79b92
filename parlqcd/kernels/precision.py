"""Copies between the layouts of the two precisions, for fields with `count` complex numbers on a site.

Each vector that is written takes its lanes from a few vectors of the other layout. Its row of `table` has the
number of its pattern, and then those vectors. The kernels compute in doubles, on as many lanes as they write.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from llvmlite import ir

from parlqcd.kernels.compiler.clock import Part
from parlqcd.kernels.compiler.kernel import kernel
from parlqcd.kernels.compiler.vector import DOUBLE, Code, Index, Real

_SINGLE = ir.FloatType()


class Source(NamedTuple):
    """A layout with so many `lanes`. Each pattern lists those to take, counting on from vector to vector."""

    lanes: int
    patterns: tuple[tuple[int, ...], ...]


def _picked(vectors: list[Real], pattern: tuple[int, ...], lanes: int) -> Real:
    value, *others = (vector.shuffle([lane % lanes for lane in pattern]) for vector in vectors)
    for k, other in enumerate(others, start=1):
        value = value.shuffle([j + len(pattern) * (n // lanes == k) for j, n in enumerate(pattern)], other)
    return value


def _gathered(
    field: Index, kind: Any, table: Index, sites: Index, count: Index, source: Source
) -> Iterator[tuple[Index, Real]]:
    """The place of each vector to be written, and its value from a `field` of this `kind`."""
    code, (lanes, patterns) = field.code, source
    vector, columns = ir.VectorType(kind, lanes), max(map(max, patterns)) // lanes + 2
    with code.loop(sites) as site:
        for case in code.cases(table.integer(site * columns), len(patterns)):
            pattern = patterns[case]
            rows = [table.integer(site * columns + (1 + k)) for k in range(max(pattern) // lanes + 1)]
            with code.loop(count) as i:
                for part in range(2):
                    places = (field.pointer(vector, (row * count + i) * 2 + part) for row in rows)
                    vectors = [Real(code, place.load(align=4)) for place in places]
                    yield (site * count + i) * 2 + part, _picked(vectors, pattern, lanes)


@kernel(Part.KERNEL)
def narrow(
    code: Code,
    single: Index,
    double: Index,
    table: Index,
    sites: Index,
    count: Index,
    factor: Index,
    *,
    source: Source,
) -> None:
    """single = factor·double."""
    singles, scale = ir.VectorType(_SINGLE, code.shape.lanes), factor.number(0)
    for place, value in _gathered(double, DOUBLE, table, sites, count, source):
        single.pointer(singles, place).store(code.ir.fptrunc((value * scale).value, singles), align=4)


@kernel(Part.KERNEL)
def add_widened(
    code: Code,
    single: Index,
    double: Index,
    table: Index,
    sites: Index,
    count: Index,
    factor: Index,
    *,
    source: Source,
) -> None:
    """double += factor·single."""
    scale = factor.number(0)
    for place, value in _gathered(single, _SINGLE, table, sites, count, source):
        total, wide = double.pointer(code.vector, place), Real(code, code.ir.fpext(value.value, code.vector))
        total.store((wide * scale + Real(code, total.load(align=8))).value, align=8)
