"""The gradient flow dU/dt = ZU, and what is measured along it (Lüscher, arXiv:1006.4518)."""

from collections.abc import Iterator
from functools import cached_property
from math import ceil, pi
from typing import NamedTuple

import numpy as np

from parlqcd.gauge.action import PLAQUETTES
from parlqcd.gauge.dynamics import GaugeTerm
from parlqcd.gauge.field import GaugeField
from parlqcd.gauge.leaves import plane_fields, sum_leaves
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.field_strength import square_leaves
from parlqcd.lattice.halo import Stencil, global_sum
from parlqcd.lattice.layout import EVEN, ODD, Layout

#: Lüscher's Runge-Kutta scheme of third order. Each stage adds a multiple of εZ to X, and makes U ← e^{bX} U.
_STAGES = (1, 1 / 4), (-32 / 17, -17 / 36), (27 / 17, 17 / 36)
#: Up to each flow time, the distance between measurements and the step. A rough field needs the small ones.
_STRETCHES = (0.5, 0.05, 0.01), (1, 0.05, 0.0125), (2, 0.1, 0.025), (4, 0.1, 0.05), (np.inf, 0.2, 0.1)
#: The peak memory for each site.
BYTES_PER_SITE = 2600


class Smoothness(NamedTuple):
    """The energy density from the clover leaves and from the plaquettes, and the topological charge."""

    energy: float
    energy_plaquette: float
    charge: float


def stages_to(end: float, step: float | None = None) -> Iterator[tuple[float, int]]:
    """The flow times after 0 at which to measure, each with the steps that lead to it. The last is `end`."""
    time = 0.0
    while time < end:
        distance, size = (step, step) if step else next(row[1:] for row in _STRETCHES if time < row[0])
        later = round(time + distance, 12)
        later = end if later > end - 1e-9 else later
        yield later, max(1, ceil((later - time) / size - 1e-6))
        time = later


class Flow:
    """Flows the links of its `field` in place. Every method is collective."""

    def __init__(self, layout: Layout) -> None:
        self.field = GaugeField(layout)
        self._plaquettes = GaugeTerm(self.field, PLAQUETTES)

    def step(self, size: float) -> None:
        """Advance the flow time by this much."""
        self.field.momenta.fill(0)
        for kick, move in _STAGES:
            self._plaquettes.kick(kick * size)
            self.field.nudge(move)

    def stout_step(self, rho: float) -> None:
        """Euler's step of this size, which is one of stout smearing."""
        self.field.momenta.fill(0)
        self._plaquettes.kick(rho)
        self.field.move(1.0)

    def advance(self, end: float, step: float | None = None) -> Iterator[float]:
        """Flow for the time `end`, and pause at each time of a measurement, from 0 on."""
        yield (time := 0.0)
        for later, steps in stages_to(end, step):
            for _ in range(steps):
                self.step((later - time) / steps)
            yield (time := later)

    def curve(self, end: float, step: float | None = None) -> dict[str, np.ndarray]:
        """The `time` and each part of the `Smoothness` along the flow."""
        rows = [(time, *self.smoothness()) for time in self.advance(end, step)]
        return dict(zip(("time", *Smoothness._fields), np.transpose(rows), strict=True))

    def smoothness(self) -> Smoothness:
        """Of the links as they are now. The field strength F is G/8, for the G of `square_leaves`."""
        (program, sums), layout = self._squares, self.field.layout
        sums[:] = 0
        program.run(layout.clock)
        squares, duals = map(float, sums / 64)
        plaquettes = 36 * (1 - self._plaquettes.plaquette())
        return Smoothness(squares / layout.lattice.volume, plaquettes, duals / (4 * pi**2))

    @cached_property
    def _squares(self) -> tuple[Program, np.ndarray]:
        layout = self.field.layout
        leaves, sums = plane_fields(layout), np.zeros(2)
        program = sum_leaves(layout, (Stencil(layout, EVEN), Stencil(layout, ODD)), self.field.links, leaves)
        for parity in (EVEN, ODD):
            program += square_leaves(layout.shape, sums, leaves[0, parity], 2 * leaves.shape[2], layout.sites)
        return program + global_sum(layout, sums), sums
