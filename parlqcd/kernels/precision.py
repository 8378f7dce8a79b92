"""Copies between the layouts of the two precisions.

A vector of singles holds the sites of one vector of doubles or, if it has twice the lanes, of two. `parts`
lists them. The kernels are specialised for the doubles' shape.
"""

from llvmlite import ir

from parlqcd.kernels.compiler.clock import Part
from parlqcd.kernels.compiler.kernel import kernel
from parlqcd.kernels.compiler.vector import Code, Index, Real


def _singles(code: Code) -> ir.VectorType:
    return ir.VectorType(ir.FloatType(), code.shape.lanes)


@kernel(Part.KERNEL)
def narrow(
    code: Code,
    single: Index,
    double: Index,
    parts: Index,
    sites: Index,
    factor: Index,
    *,
    reals: int,
    ratio: int,
) -> None:
    """single = factor·double."""
    with code.loop(sites) as site:
        for part in range(ratio):
            source = double.row(parts.integer(site * ratio + part), reals // 2)
            for i in range(reals):
                value = code.ir.fptrunc((source.load(i) * factor.number(0)).value, _singles(code))
                single.pointer(_singles(code), (site * reals + i) * ratio + part).store(value, align=4)


@kernel(Part.KERNEL)
def add_widened(
    code: Code,
    single: Index,
    double: Index,
    parts: Index,
    sites: Index,
    factor: Index,
    *,
    reals: int,
    ratio: int,
) -> None:
    """double += factor·single."""
    with code.loop(sites) as site:
        for part in range(ratio):
            total = double.row(parts.integer(site * ratio + part), reals // 2)
            for i in range(reals):
                value = single.pointer(_singles(code), (site * reals + i) * ratio + part).load(align=4)
                total.store(
                    i, Real(code, code.ir.fpext(value, code.vector)) * factor.number(0) + total.load(i)
                )
