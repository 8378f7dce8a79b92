"""The hops of staggered quarks, and the force that they exert.

Fields are [site, member of the batch, colour], on the sites of one parity. The links have their signs η in
them, and are stored as for `wilson`: the backward hop multiplies by U† at the source.
"""

from typing import Any

import numpy as np

from parlqcd.kernels.compiler.clock import Part
from parlqcd.kernels.compiler.kernel import kernel
from parlqcd.kernels.compiler.stencil import ALL_SLOTS, Neighbours, pack
from parlqcd.kernels.compiler.traffic import Prefetcher, Traffic, settled, stream
from parlqcd.kernels.compiler.vector import Code, Index, Row, matmul, real_dot, reals, tree_sum
from parlqcd.kernels.quarks.links import ROUNDED_UNIT, Links
from parlqcd.kernels.su3 import algebra_part, dagger, link

FLOPS_PER_SITE = 570
COLOURS = 3


def _departing(psi: Row, there: Links, source: Index, slot: int) -> np.ndarray:
    """The share of a hop that is computed at its source."""
    return matmul(dagger(there.matrix(slot // 2, source)), psi[:]) if slot % 2 else psi[:]


@kernel(Part.KERNEL)
def sign_links(code: Code, out: Index, links: Index, signs: Index, count: Index) -> None:
    """out = sign·U for `count` vectors of links. The signs are the real parts of a complex field."""
    with code.loop(count) as i:
        out.row(i, 9)[:] = links.row(i, 9)[:] * signs.row(i, 1).load(0)


@kernel(Part.HALOS)
def pack_vectors(
    code: Code,
    buffer: Index,
    faces: Index,
    psi: Index,
    there: Index,
    stride: Index,
    batch: Index,
    *,
    rounded: bool,
) -> None:
    """The colour vectors that other ranks need for `hop`."""
    links = Links(there, stride, rounded)

    def produce(slot: int, site: Index, member: Index) -> np.ndarray:
        return _departing(psi.row(site * batch + member, 3), links, site, slot)

    pack(code, faces, buffer, batch, ALL_SLOTS, produce)


@kernel(Part.KERNEL)
def hop(
    code: Code,
    order: Index,
    count: Index,
    table: Index,
    halo: Index,
    out: Index,
    psi: Index,
    here: Index,
    there: Index,
    stride: Index,
    batch: Index,
    diagonal: Index,
    coefficients: Index,
    factors: Index,
    norms: Index,
    *,
    terms: int,
    rounded: bool,
    traffic: Traffic,
) -> None:
    """out = Hψ on the `count` sites listed in `order`, where H = 2D.

    With 2 `terms`, out = a·f·Hψ + c·out instead, and |out|² is added to `norms`. A third term is
    a·g·diagonal. Each member of the batch has its (a, c) in `coefficients`, and `factors` are f and g.
    """
    links = Links(here, stride, rounded), Links(there, stride, rounded)
    with code.loop(count) as position:
        site = order.integer(position)
        with code.loop(batch) as member:
            neighbours, result = (
                Neighbours(table, site, halo, batch, member),
                out.row(site * batch + member, 3),
            )
            prefetcher = Prefetcher(code)
            if traffic.slots:
                coming = order.integer(position + 1)
                ahead = Neighbours(table, coming, halo, batch, member).source
                for slot in ALL_SLOTS:
                    start = ahead(slot) if slot % 2 else coming
                    links[slot % 2].prefetch(prefetcher, slot // 2, start, member, traffic.members)
                for slot in traffic.slots:
                    prefetcher.want(psi.row(ahead(slot) * batch + member, 3), keep=True)
            total: Any = None
            for slot in ALL_SLOTS:
                prefetcher.ask(slot, len(ALL_SLOTS))
                source = neighbours.source(slot)
                term = _departing(psi.row(source * batch + member, 3), links[1], source, slot)
                term = neighbours.arrive(slot, term)
                if slot % 2:
                    total = settled(total - term)
                else:
                    term = matmul(links[0].matrix(slot // 2, site), term)
                    total = settled(total + term if slot else term)
            if rounded:
                total = total * ROUNDED_UNIT
            if terms > 1:
                total = total * coefficients.number(member * 2, factors) + result[:] * coefficients.number(
                    member * 2 + 1
                )
                if terms > 2:
                    total += diagonal.row(site * batch + member, 3)[:] * coefficients.number(
                        member * 2, factors + 8
                    )
                norms.accumulate(member, tree_sum([real_dot(reals(z), reals(z)) for z in total]))
            if traffic.streaming and terms == 1:
                stream(result, 0, total)
            else:
                result[:] = total


@kernel(Part.FORCES)
def hopping_force(
    code: Code,
    order: Index,
    count: Index,
    table: Index,
    halo: Index,
    momenta: Index,
    psi_here: Index,
    psi_there: Index,
    here: Index,
    stride: Index,
    sites: Index,
    scale: Index,
) -> None:
    """momenta += scale · (the traceless part of W − W†), with W = U_mu(x) ψ(x + mu) ψ(x)†."""
    with code.loop(count) as position:
        site = order.integer(position)
        neighbours = Neighbours(table, site, halo, code.index(1), code.index(0))
        near = np.conjugate(psi_here.row(site, 3)[:] * scale.number(0))
        for mu in range(4):
            far = neighbours.arrive(2 * mu, psi_there.row(neighbours.source(2 * mu), 3)[:])
            carried = matmul(link(here, stride, mu, site)[:], far)
            momenta.row(sites * mu + site, 4)[:] += algebra_part(np.outer(carried, near))
