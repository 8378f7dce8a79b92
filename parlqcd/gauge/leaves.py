"""The clover leaves: Q_μν(x) is the sum of the four plaquettes round x, for each plane μ < ν.

The leaf that starts at x + μ is the plaquette of x, carried along the link between them. So Q is the
plaquette plus its copy from behind in μ, and all of that plus its copy from behind in ν.
"""

import numpy as np

from parlqcd.gauge.sweep import Sweeps, plaquette_links
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.quarks.clover import PLANES
from parlqcd.lattice.halo import Stencil
from parlqcd.lattice.layout import Layout


def plane_fields(layout: Layout) -> np.ndarray:
    """A field of colour matrices for each plane, [plane, parity, site, ...]."""
    return layout.zeros(len(PLANES), 2, layout.sites + 1, 3, 3)  # The spare site spreads them over the cache.


def sum_leaves(
    layout: Layout, stencils: tuple[Stencil, Stencil], links: np.ndarray, leaves: np.ndarray
) -> Program:
    """Fill the `plane_fields` `leaves` with Q."""
    sweeps, (first, second) = Sweeps(layout, stencils), layout.zeros(2, 2, layout.sites, 3, 3)
    for total, (mu, nu) in zip(leaves, PLANES, strict=True):
        sweep = sweeps.next()
        a, b, c, d = plaquette_links(sweep, links, mu, nu)
        staple = b @ c.dagger @ d.dagger
        sweep.store(total, a @ staple)
        sweep.store(first, staple @ a)

        sweep = sweeps.next()
        two, d = sweep.store(total, sweep.here(total) + sweep.behind(first, mu)), sweep.here(links[:, nu])
        sweep.store(second, d.dagger @ two @ d)

        sweep = sweeps.next()
        sweep.store(total, sweep.here(total) + sweep.behind(second, nu))
    return sweeps.program()


def leaf_force(
    layout: Layout,
    stencils: tuple[Stencil, Stencil],
    links: np.ndarray,
    insertions: np.ndarray,
    momenta: np.ndarray,
) -> Program:
    """π ← π − ∂S for S = Σ Re Tr Λ_μν(x) Q_μν(x), with the anti-Hermitian `insertions` Λ held fixed.

    Each plaquette has Λ inserted at each of its corners in turn. For a link, the two corners on either side
    of it can be taken together: E(x) is Λ(x) plus Λ from the next corner across the link's direction.
    """
    sweeps, (sides, shares) = Sweeps(layout, stencils), layout.zeros(2, 2, 2, layout.sites, 3, 3)
    for insertion, (mu, nu) in zip(insertions, PLANES, strict=True):
        # Seen from the second direction the plaquette turns the other way, and Λ changes its sign.
        ways = list(zip((mu, nu), (nu, mu), (0.25, -0.25), sides, shares, strict=True))
        sweep = sweeps.next()
        for _, across, _, side, _ in ways:
            link = sweep.here(links[:, across])
            sweep.store(side, sweep.here(insertion) + link @ sweep.ahead(insertion, across) @ link.dagger)

        sweep = sweeps.next()
        a, b, c, d = plaquette_links(sweep, links, mu, nu)
        corner = b @ c.dagger
        for (along, _, factor, side, share), link, back, far in zip(
            ways, (a, d), (d.dagger, a.dagger), (corner, corner.dagger), strict=True
        ):
            before, after, staple = sweep.here(side), sweep.ahead(side, along), far @ back
            sweep.kick(momenta[:, along], link @ (staple @ before + after @ staple), factor)
            sweep.store(share, back @ (before @ link + link @ after) @ far)

        sweep = sweeps.next()
        for along, across, factor, _, share in ways:
            sweep.kick(momenta[:, along], sweep.behind(share, across), -factor)
    return sweeps.program()
