"""Heatbath and overrelaxation sweeps for the Wilson gauge action.

The links of one direction and one parity share no plaquette, so each of these eight sets is updated at once.
"""

from functools import partial
from itertools import product

import numpy as np

from parlqcd.gauge.action import GaugeAction
from parlqcd.gauge.field import GaugeField
from parlqcd.kernels import heatbath as kernels
from parlqcd.kernels import staples
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.compiler.stencil import BACKWARD, FORWARD
from parlqcd.kernels.gauge import LINK_HALO, pack_links
from parlqcd.lattice.halo import Halo, Stencil
from parlqcd.lattice.layout import EVEN, ODD
from parlqcd.lattice.random import Purpose, Stream

_SETS = tuple(product(range(4), (EVEN, ODD)))


class Heatbath:
    """Sweeps over a field that keep the weight e^{−S_g}."""

    def __init__(self, field: GaugeField) -> None:
        self._field, self._layout = field, field.layout
        layout = field.layout
        self._beta = np.zeros(1)
        self._staples, self._variates = (layout.zeros(layout.sites, 3, 3) for _ in range(2))
        self._shares = layout.zeros(layout.sites, 4, 3, 3)
        stencils = Stencil(layout, EVEN), Stencil(layout, ODD)
        self._ahead = [Halo(stencil, LINK_HALO, FORWARD) for stencil in stencils]
        self._behind = [Halo(stencil, staples.STAPLE_HALO, BACKWARD) for stencil in stencils]
        self._sums = [self._staple_sum(mu, parity) for mu, parity in _SETS]
        self._draws: dict[bool, list[Program]] = {}
        self._reflection = Program()
        for (mu, parity), staple_sum in zip(_SETS, self._sums, strict=True):
            self._reflection += staple_sum
            self._reflection += kernels.overrelax(
                layout.shape, field.links[parity, mu], self._staples, layout.sites
            )

    def overrelax(self) -> None:
        """One sweep that keeps the action."""
        self._reflection.run(self._layout.clock)

    def sweep(
        self, action: GaugeAction, seed: int, step: int, share: float = 1.0, backwards: bool = False
    ) -> None:
        """One heatbath sweep, which takes each link with the probability `share`."""
        self._beta[0], programs = action.plaquettes, self._programs(backwards)
        for index in range(len(_SETS))[:: -1 if backwards else 1]:
            sites = self._layout.global_sites[_SETS[index][1]]
            stream = partial(Stream, seed, step=step, index=index)
            gaussians = (
                stream(Purpose.HEATBATH).gaussian(sites, 6).swapaxes(1, 2).reshape(len(sites), 3, 2, -1)
            )
            uniforms = stream(Purpose.HEATBATH_TEST).uniform_pairs(sites, 2).reshape(*sites.shape, 4)
            tests = np.where(uniforms[..., 3:] < share, uniforms[..., :3], np.inf).swapaxes(1, 2)
            self._variates[:, :, :2, 0], self._variates[:, :, :2, 1] = gaussians.real, gaussians.imag
            self._variates[:, :, 2, 0], self._variates[:, :, 2, 1] = tests, -np.log(tests)
            programs[index].run(self._layout.clock)

    def reversible_sweep(self, action: GaugeAction, seed: int, step: int, share: float) -> None:
        """A sweep in detailed balance, which one in a fixed order is not.

        Each single update is, so the adjoint of a sweep is the sweep backwards. This takes one at random.
        """
        self.sweep(
            action, seed, step, share, bool(Stream(seed, Purpose.SWEEP_ORDER, step).uniform()[0] < 0.5)
        )

    def _programs(self, backwards: bool) -> list[Program]:
        if backwards not in self._draws:
            layout, links = self._layout, self._field.links
            rest = self._staples, self._variates, layout.sites, self._beta
            self._draws[backwards] = [
                staple_sum + kernels.heatbath(layout.shape, links[parity, mu], *rest, backwards=backwards)
                for (mu, parity), staple_sum in zip(_SETS, self._sums, strict=True)
            ]
        return self._draws[backwards]

    def _staple_sum(self, mu: int, parity: int) -> Program:
        shape, links, program = self._layout.shape, self._field.links, Program()
        for side, work in (
            (1 - parity, partial(staples.staples_behind, shape, shares=self._shares)),
            (parity, partial(staples.staples_ahead, shape, staples=self._staples)),
        ):
            there = {"there": links[1 - side], "sites": self._layout.sites}
            program += self._ahead[side].sweep(
                partial(pack_links, shape, **there), partial(work, here=links[side], mu=mu, **there)
            )
        return program + self._behind[parity].sweep(
            partial(staples.pack_staples, shape, shares=self._shares),
            partial(staples.collect_staples, shape, staples=self._staples, shares=self._shares, mu=mu),
        )
