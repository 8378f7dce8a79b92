"""The sum S of the six staples of the links U_mu of one parity, so that Re Tr U S sums their plaquettes.

A staple behind a link is computed at its far corner, where all its links lie ahead, and is collected from
there. So no rank needs data from a diagonal neighbour.
"""

import numpy as np

from parlqcd.kernels.compiler.clock import Part
from parlqcd.kernels.compiler.kernel import kernel
from parlqcd.kernels.compiler.stencil import BACKWARD, pack
from parlqcd.kernels.compiler.vector import Code, Index, matmul
from parlqcd.kernels.gauge import across, link_ahead, link_neighbours
from parlqcd.kernels.su3 import dagger, link

#: Complex numbers that cross a face.
STAPLE_HALO = 9


@kernel(Part.FORCES)
def staples_ahead(
    code: Code,
    order: Index,
    count: Index,
    table: Index,
    halo: Index,
    staples: Index,
    here: Index,
    there: Index,
    sites: Index,
    *,
    mu: int,
) -> None:
    """staples[x] = Σ_nu U_nu(x + mu) U_mu(x + nu)† U_nu(x)†."""
    with code.loop(count) as position:
        site = order.integer(position)
        neighbours, total = link_neighbours(code, table, site, halo), staples.row(site, 3, 3)
        for i, nu in enumerate(across(mu)):
            back = matmul(link(here, sites, nu, site)[:], link_ahead(neighbours, there, sites, mu, nu))
            staple = matmul(link_ahead(neighbours, there, sites, nu, mu), dagger(back))
            total[:] = total[:] + staple if i else staple


@kernel(Part.FORCES)
def staples_behind(
    code: Code,
    order: Index,
    count: Index,
    table: Index,
    halo: Index,
    shares: Index,
    here: Index,
    there: Index,
    sites: Index,
    *,
    mu: int,
) -> None:
    """shares[x, nu] = U_nu(x + mu)† U_mu(x)† U_nu(x), the staple behind U_mu(x + nu)."""
    with code.loop(count) as position:
        site = order.integer(position)
        neighbours = link_neighbours(code, table, site, halo)
        for nu in across(mu):
            back = matmul(link(here, sites, mu, site)[:], link_ahead(neighbours, there, sites, nu, mu))
            shares.row(site, 4, 3, 3)[nu] = matmul(dagger(back), link(here, sites, nu, site)[:])


@kernel(Part.HALOS)
def pack_staples(code: Code, buffer: Index, faces: Index, shares: Index) -> None:
    """The staples that belong to other ranks' links."""

    def produce(slot: int, site: Index, _: Index) -> np.ndarray:
        return shares.row(site, 4, 3, 3)[slot // 2]

    pack(code, faces, buffer, code.index(1), BACKWARD, produce)


@kernel(Part.FORCES)
def collect_staples(
    code: Code,
    order: Index,
    count: Index,
    table: Index,
    halo: Index,
    staples: Index,
    shares: Index,
    *,
    mu: int,
) -> None:
    """staples[x] += Σ_nu shares[x − nu, nu]."""
    with code.loop(count) as position:
        site = order.integer(position)
        neighbours = link_neighbours(code, table, site, halo)
        for nu in across(mu):
            share = shares.row(neighbours.source(2 * nu + 1), 4, 3, 3)[nu]
            staples.row(site, 3, 3)[:] += neighbours.arrive(2 * nu + 1, share)
