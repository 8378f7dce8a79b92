"""The Wilson hop for a batch whose members are sums of paths, sorted by where they began."""

from functools import partial

import numpy as np

from parlqcd.kernels.compiler.clock import Part
from parlqcd.kernels.compiler.kernel import kernel
from parlqcd.kernels.compiler.stencil import ALL_SLOTS, Neighbours
from parlqcd.kernels.compiler.vector import Code, Complex, Index, real_dot, reals
from parlqcd.kernels.quarks.clover import block_times
from parlqcd.kernels.quarks.links import Links
from parlqcd.kernels.quarks.wilson import hop_terms


@kernel(Part.KERNEL)
def extend_paths(
    code: Code,
    pairs: Index,
    count: Index,
    table: Index,
    halo: Index,
    out: Index,
    psi: Index,
    here: Index,
    there: Index,
    stride: Index,
    batch: Index,
    members: Index,
    parents: Index,
    keep: Index,
    chirality: Index,
    inverses: Index,
    *,
    clover: bool,
) -> None:
    """out[m] = Σ_slot (that slot's term of A⁻¹H) psi[parents[m, slot]], for `count` `pairs` of site and m.

    `psi` has `batch` members and `out` has `members`. A negative parent stands for a zero field. out†γ5 A out
    is added to `chirality`. `out` itself is written if `keep` is 1, and not if it is 0. A⁻¹ is 1, or with a
    `clover` term the `inverses`.
    """
    links = Links(here, stride), Links(there, stride)
    with code.loop(count) as position:
        site, member = pairs.integer(position * 2), pairs.integer(position * 2 + 1)

        def add(total: np.ndarray, slot: int, parent: Index) -> np.ndarray:
            neighbours, total = Neighbours(table, site, halo, batch, parent), total.copy()
            for upper in range(2):
                for spin, term in hop_terms(neighbours, psi, *links, slot, upper):
                    total[spin] += term
            return total

        total = np.full((4, 3), Complex(code.constant(0), code.constant(0)))
        for slot in ALL_SLOTS:
            parent = parents.integer(member * len(ALL_SLOTS) + slot)
            total = code.unless_negative(parent, partial(add, total, slot, parent), total)
        result = (
            np.vstack([block_times(inverses, site, total, s, s + 1) for s in (0, 2)]) if clover else total
        )
        upper, lower = (real_dot(reals(result[s : s + 2]), reals(total[s : s + 2])) for s in (0, 2))
        chirality.accumulate(0, upper - lower)
        with code.loop(keep):
            out.row(site * members + member, 4, 3)[:] = result
