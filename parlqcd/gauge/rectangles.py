"""The rectangles of a gauge action, one plane at a time.

A link has two staples in each plane, which are paths of three links between its ends: one over it, and one
under it. Together they make a rectangle. So a rectangle is a plaquette in which one link is replaced by its
staple on the outside.
"""

from itertools import combinations

import numpy as np

from parlqcd.gauge.action import GaugeAction
from parlqcd.gauge.field import GaugeField
from parlqcd.gauge.sweep import Sweep, Sweeps, plaquette_links
from parlqcd.lattice.halo import Stencil, global_sum


class Rectangles:
    """Their sum, and the force of an action that has them."""

    def __init__(self, field: GaugeField, stencils: tuple[Stencil, Stencil]) -> None:
        self._field, self._layout = field, field.layout
        layout = field.layout
        self._squares, self._ratio, self._scale = np.zeros(1), np.zeros(1), np.zeros(1)
        #: For the plane's first direction and for its second. The last two are stored one site early.
        self._over, self._under, self._shares = layout.zeros(3, 2, 2, layout.sites, 3, 3)
        measure, kick = Sweeps(layout, stencils), Sweeps(layout, stencils)
        for mu, nu in combinations(range(4), 2):
            self._staples(measure.next(), mu, nu)
            self._close(measure.next(), mu, nu)
            self._staples(kick.next(), mu, nu)
            self._push(kick.next(), mu, nu)
            self._collect(kick.next(), mu, nu)
        self._measure, self._kick = measure.program() + global_sum(layout, self._squares), kick.program()

    def deficit(self) -> float:
        """Σ_r (1 − Re Tr U_r / 3)."""
        self._squares[0] = 0
        self._measure.run(self._layout.clock)
        return float(self._squares[0]) / 6

    def kick(self, action: GaugeAction, step: float) -> None:
        """π ← π − step·∂S for the whole action, since the plaquettes come at no further cost."""
        self._ratio[0], self._scale[0] = action.plaquettes / action.rectangles, -step * action.rectangles / 12
        self._kick.run(self._layout.clock)

    def _staples(self, sweep: Sweep, mu: int, nu: int) -> None:
        a, b, c, d = plaquette_links(sweep, self._field.links, mu, nu)
        far, near = b @ c.dagger, d.dagger @ a
        sweep.store(self._over[0], d @ far.dagger)
        sweep.store(self._over[1], a @ far)
        sweep.store(self._under[0], near @ b)
        sweep.store(self._under[1], near.dagger @ c)

    def _close(self, sweep: Sweep, mu: int, nu: int) -> None:
        """3 − Re Tr U_r is half the squared distance between the two staples."""
        for over, under, across in zip(self._over, self._under, (nu, mu), strict=True):
            sweep.add_norm(self._squares, sweep.here(over) - sweep.behind(under, across))

    def _push(self, sweep: Sweep, mu: int, nu: int) -> None:
        """What closes each link of a plaquette: the other three, of which any one may be its outer staple."""
        a, b, c, d = plaquette_links(sweep, self._field.links, mu, nu)
        outer_a, outer_d = sweep.behind(self._under[0], nu), sweep.behind(self._under[1], mu)
        outer_b, outer_c = sweep.ahead(self._over[1], mu), sweep.ahead(self._over[0], nu)
        far, near = b @ c.dagger, d.dagger @ a
        all_far = far * self._ratio + outer_b @ c.dagger + b @ outer_c.dagger
        all_near = near * self._ratio + outer_d.dagger @ a + d.dagger @ outer_a
        momenta = self._field.momenta
        sweep.kick(momenta[:, mu], a @ (all_far @ d.dagger + far @ outer_d.dagger), self._scale)
        sweep.kick(momenta[:, nu], d @ (all_far.dagger @ a.dagger + far.dagger @ outer_a.dagger), self._scale)
        sweep.store(self._shares[0], b.dagger @ all_near.dagger + outer_b.dagger @ near.dagger)
        sweep.store(self._shares[1], c.dagger @ all_near + outer_c.dagger @ near)

    def _collect(self, sweep: Sweep, mu: int, nu: int) -> None:
        for share, along, across in zip(self._shares, (mu, nu), (nu, mu), strict=True):
            loops = sweep.here(self._field.links[:, along]) @ sweep.behind(share, across)
            sweep.kick(self._field.momenta[:, along], loops, self._scale)
