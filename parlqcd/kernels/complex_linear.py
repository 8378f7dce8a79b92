"""Complex linear combinations of batches of quark fields, [site, member, spin, colour]."""

import numpy as np

from parlqcd.kernels.compiler.clock import Part
from parlqcd.kernels.compiler.kernel import kernel
from parlqcd.kernels.compiler.vector import Code, Complex, Index, dot


@kernel(Part.KERNEL)
def combine(
    code: Code,
    out: Index,
    x: Index,
    y: Index,
    coefficients: Index,
    first: Index,
    second: Index,
    third: Index,
    products: Index,
    sites: Index,
    batch: Index,
    *,
    spins: int,
) -> None:
    """out = a·out + b·x + c·y, and then products += (first†out, second†out, third†out, out†out).

    `coefficients` is complex128 [member, 3], and `products` [member, 4]. Any of the fields may be the same.
    """
    with code.loop(sites) as site, code.loop(batch) as member:
        parts = [coefficients.number(member * 6 + i) for i in range(6)]
        factors = list(map(Complex, parts[::2], parts[1::2]))
        terms = [field.row(site * batch + member, spins, 3) for field in (out, x, y)]
        lefts = [field.row(site * batch + member, spins, 3) for field in (first, second, third, out)]
        sums = []
        for spin in range(spins):
            new = [dot(factors, colour) for colour in zip(*(term[spin] for term in terms), strict=True)]
            terms[0][spin] = new
            sums.append([dot(np.conjugate(left[spin]), new) for left in lefts])
        for i, total in enumerate(np.array(sums).sum(axis=0)):
            products.accumulate(member * 8 + 2 * i, total.re)
            products.accumulate(member * 8 + (2 * i + 1), total.im)
