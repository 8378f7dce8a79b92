"""The plaquette action, its force, and the motion of the links.

Each plaquette is computed once, at its corner x. It pushes on two links that start at x, and on two that
start at x + mu and x + nu. Those last shares are stored, and collected from behind in a second pass. So
no rank needs data from a diagonal neighbour.
"""

from itertools import combinations

import numpy as np

from parlqcd.kernels.compiler.clock import Part
from parlqcd.kernels.compiler.kernel import kernel
from parlqcd.kernels.compiler.stencil import BACKWARD, FORWARD, Neighbours, pack
from parlqcd.kernels.compiler.vector import Code, Index, matmul, real_dot, reals
from parlqcd.kernels.su3 import algebra_part, dagger, exponential, link, unitarize

#: Complex numbers that cross a face: the three links, or their three shares, across the direction.
LINK_HALO, SHARE_HALO = 27, 12


def across(mu: int) -> list[int]:
    """The other three directions."""
    return [nu for nu in range(4) if nu != mu]


def link_neighbours(code: Code, table: Index, site: Index, halo: Index) -> Neighbours:
    """The neighbours of a site, for a field that has no batch."""
    return Neighbours(table, site, halo, code.index(1), code.index(0))


def link_ahead(neighbours: Neighbours, there: Index, sites: Index, nu: int, mu: int) -> np.ndarray:
    """U_nu(x + mu)."""
    matrix = link(there, sites, nu, neighbours.source(2 * mu))[:]
    return neighbours.arrive(2 * mu, matrix, across(mu).index(nu), 3)


@kernel(Part.HALOS)
def pack_links(code: Code, buffer: Index, faces: Index, there: Index, sites: Index) -> None:
    """The links that other ranks need for their plaquettes."""

    def produce(slot: int, site: Index, _: Index) -> np.ndarray:
        return np.array([link(there, sites, nu, site)[:] for nu in across(slot // 2)])

    pack(code, faces, buffer, code.index(1), FORWARD, produce)


@kernel(Part.FORCES)
def plaquette_deficit(
    code: Code,
    order: Index,
    count: Index,
    table: Index,
    halo: Index,
    total: Index,
    here: Index,
    there: Index,
    sites: Index,
) -> None:
    """total += Σ_p (3 − Re Tr U_p), as half the squared distance between the two ways round."""
    with code.loop(count) as position:
        site = order.integer(position)
        neighbours = link_neighbours(code, table, site, halo)
        deficit = code.constant(0)
        for plane in combinations(range(4), 2):
            one, other = (
                matmul(link(here, sites, mu, site)[:], link_ahead(neighbours, there, sites, nu, mu))
                for mu, nu in (plane, plane[::-1])
            )
            difference = reals(one - other)
            deficit += real_dot(difference, difference)
        total.accumulate(0, deficit * 0.5)


@kernel(Part.FORCES)
def plaquette_force(
    code: Code,
    order: Index,
    count: Index,
    table: Index,
    halo: Index,
    momenta: Index,
    shares: Index,
    here: Index,
    there: Index,
    sites: Index,
    scale: Index,
) -> None:
    """momenta += scale · (the traceless part of U·staple − h.c.), for the staples ahead.

    shares[x, mu, i] receives the same for the staple behind link i across mu at x + mu.
    """
    with code.loop(count) as position:
        site = order.integer(position)
        neighbours = link_neighbours(code, table, site, halo)
        share = shares.row(site, 4, 3, 4)
        for mu, nu in combinations(range(4), 2):
            b, c = (
                link_ahead(neighbours, there, sites, nu, mu),
                link_ahead(neighbours, there, sites, mu, nu),
            )
            a, d = link(here, sites, mu, site), link(here, sites, nu, site)
            # The plaquette is a b c† d†; each link needs it to start at its own site.
            far, near = matmul(b, dagger(c)), matmul(dagger(d[:]), a[:])
            share[mu, across(mu).index(nu)] = algebra_part(matmul(far, near))
            share[nu, across(nu).index(mu)] = -algebra_part(matmul(near, far))
            push = algebra_part(matmul(matmul(a[:], far), dagger(d[:]))) * scale.number(0)
            momenta.row(sites * mu + site, 4)[:] += push
            momenta.row(sites * nu + site, 4)[:] -= push


@kernel(Part.HALOS)
def pack_shares(code: Code, buffer: Index, faces: Index, shares: Index) -> None:
    """The shares of the force that belong to other ranks' links."""
    pack(
        code,
        faces,
        buffer,
        code.index(1),
        BACKWARD,
        lambda slot, site, _: shares.row(site, 4, 3, 4)[slot // 2],
    )


@kernel(Part.FORCES)
def collect_shares(
    code: Code,
    order: Index,
    count: Index,
    table: Index,
    halo: Index,
    momenta: Index,
    shares: Index,
    sites: Index,
    scale: Index,
) -> None:
    """momenta += scale · (the shares that `plaquette_force` left on the sites behind)."""
    with code.loop(count) as position:
        site = order.integer(position)
        neighbours = link_neighbours(code, table, site, halo)
        for nu in range(4):
            terms = []
            for mu in across(nu):
                slot, piece = 2 * mu + 1, across(mu).index(nu)
                terms.append(
                    neighbours.arrive(slot, shares.row(neighbours.source(slot), 4, 3, 4)[mu, piece], piece, 3)
                )
            momenta.row(sites * nu + site, 4)[:] += (terms[0] + terms[1] + terms[2]) * scale.number(0)


@kernel(Part.FORCES)
def move_links(code: Code, links: Index, momenta: Index, count: Index, step: Index) -> None:
    """U ← exp(step · π) U, put back on SU(3) so that rounding never builds up."""
    with code.loop(count) as i:
        u = links.row(i, 3, 3)
        u[:] = unitarize(matmul(exponential(momenta.row(i, 4)[:] * step.number(0)), u[:]))
