"""The gauge action's value and force."""

from functools import partial

import numpy as np

from parlqcd.gauge.action import GaugeAction
from parlqcd.gauge.field import GaugeField
from parlqcd.gauge.rectangles import Rectangles
from parlqcd.kernels import gauge as kernels
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.compiler.stencil import BACKWARD, FORWARD
from parlqcd.lattice.halo import Halo, Stencil, global_sum
from parlqcd.lattice.layout import EVEN, ODD
from parlqcd.lattice.random import Stream


class GaugeTerm:
    """The term of the molecular dynamics for the `action` that it has at the time."""

    def __init__(self, field: GaugeField, action: GaugeAction) -> None:
        self.action, self._layout = action, field.layout
        layout, shape = field.layout, field.layout.shape
        self._deficit, self._scale = np.zeros(1), np.zeros(1)
        shares = layout.zeros(layout.sites, 4, 3, 4)
        stencils = Stencil(layout, EVEN), Stencil(layout, ODD)
        self._measure, self._kick = Program(), Program()
        for parity in (EVEN, ODD):
            there = {"there": field.links[1 - parity], "sites": layout.sites}
            links = {"here": field.links[parity], **there}
            push = {"shares": shares, "scale": self._scale}
            ahead = partial(
                Halo(stencils[parity], kernels.LINK_HALO, FORWARD).sweep,
                partial(kernels.pack_links, shape, **there),
            )
            self._measure += ahead(partial(kernels.plaquette_deficit, shape, total=self._deficit, **links))
            self._kick += ahead(
                partial(kernels.plaquette_force, shape, momenta=field.momenta[parity], **links, **push)
            )
            self._kick += Halo(stencils[1 - parity], kernels.SHARE_HALO, BACKWARD).sweep(
                partial(kernels.pack_shares, shape, shares=shares),
                partial(
                    kernels.collect_shares,
                    shape,
                    momenta=field.momenta[1 - parity],
                    sites=layout.sites,
                    **push,
                ),
            )
        self._measure += global_sum(layout, self._deficit)
        self._rectangles = Rectangles(field, stencils) if action.rectangles else None

    def plaquette(self) -> float:
        """The mean of Re Tr U_p / 3."""
        return 1 - self._total_deficit() / (6 * self._layout.lattice.volume)

    def rectangle(self) -> float | None:
        """The mean of Re Tr U_r / 3, if the action has rectangles."""
        return (
            1 - self._rectangles.deficit() / (12 * self._layout.lattice.volume) if self._rectangles else None
        )

    def _total_deficit(self) -> float:
        self._deficit[0] = 0
        self._measure.run(self._layout.clock)
        return float(self._deficit[0]) / 3

    def refresh(self, stream: Stream) -> float:
        return self.value()

    def value(self) -> float:
        value = self.action.plaquettes * self._total_deficit()
        return value + self.action.rectangles * self._rectangles.deficit() if self._rectangles else value

    def kick(self, step: float) -> None:
        if self._rectangles:
            self._rectangles.kick(self.action, step)
        else:
            self._scale[0] = -step * self.action.plaquettes / 12
            self._kick.run(self._layout.clock)
