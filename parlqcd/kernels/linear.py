"""Linear algebra on batches of quark fields, [site, member, spin, colour], with any number of `spins`."""

from parlqcd.kernels.compiler.clock import Part
from parlqcd.kernels.compiler.kernel import kernel
from parlqcd.kernels.compiler.vector import Code, Index, real_dot, reals, tree_sum


@kernel(Part.KERNEL)
def real_products(
    code: Code, sums: Index, a: Index, b: Index, sites: Index, batch: Index, *, spins: int
) -> None:
    """sums += Re a†b, for each member."""
    with code.loop(sites) as site, code.loop(batch) as member:
        left, right = (field.row(site * batch + member, spins, 3) for field in (a, b))
        sums.accumulate(member, tree_sum([real_dot(reals(left[i]), reals(right[i])) for i in range(spins)]))


@kernel(Part.KERNEL)
def advance(
    code: Code, x: Index, p: Index, r: Index, coefficients: Index, sites: Index, batch: Index, *, spins: int
) -> None:
    """x += a·p and then p = b·r + c·p, with (a, b, c) for each member: the end of a CG iteration."""
    with code.loop(sites) as site, code.loop(batch) as member:
        a, b, c = (coefficients.number(member * 3 + i) for i in range(3))
        solution, direction, residual = (field.row(site * batch + member, 3 * spins) for field in (x, p, r))
        for i in range(3 * spins):
            old = direction[i]
            solution[i] += old * a
            direction[i] = residual[i] * b + old * c


@kernel(Part.KERNEL)
def blend(
    code: Code, out: Index, x: Index, y: Index, coefficients: Index, sites: Index, *, spins: int
) -> None:
    """out = a·out + b·x + c·y, for single fields and real `coefficients` (a, b, c)."""
    with code.loop(sites) as site:
        a, b, c = (coefficients.number(i) for i in range(3))
        result, first, second = (field.row(site, 3 * spins) for field in (out, x, y))
        for i in range(3 * spins):
            result[i] = result[i] * a + (first[i] * b + second[i] * c)
