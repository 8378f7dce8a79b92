"""The proposals. Each keeps a distribution p(U), and is in detailed balance with it if a weight follows."""

from typing import Any, Protocol

import numpy as np

from parlqcd.gauge.field import GaugeField
from parlqcd.gauge.heatbath import Heatbath
from parlqcd.kernels.clock import Part
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.random import Purpose
from parlqcd.sampling.actions import PlaquetteAction
from parlqcd.sampling.configuration import Configuration
from parlqcd.sampling.hmc import HybridMonteCarlo
from parlqcd.sampling.metropolis import Metropolis
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.sampling.tuning import Schedule, Tuned

#: The new field, or None if it has failed a test of the proposal's own; and columns for the history.
Proposed = tuple[Configuration | None, dict[str, Any]]


class Proposal(Protocol):
    """A way to move the gauge field."""

    def configuration(self) -> Configuration:
        """The field that it was made with, or last proposed."""

    def __call__(self, current: Configuration, tuned: Tuned, metropolis: Metropolis) -> Proposed:
        """One move from `current`."""


class HmcProposal:
    """A trajectory with its own Metropolis test: p(U) holds the quarks of the molecular dynamics."""

    def __init__(self, layout: Layout, links: np.ndarray, parameters: ChainParameters) -> None:
        self.hmc, self._schedule = (
            HybridMonteCarlo(layout, links, parameters),
            Schedule(parameters.thermalization),
        )

    def configuration(self) -> Configuration:
        return self.hmc.configuration()

    def __call__(self, current: Configuration, tuned: Tuned, metropolis: Metropolis) -> Proposed:
        assert tuned.trajectory
        hmc, step, before = self.hmc, metropolis.step, self.hmc.quarks.solver.iterations
        delta_h = hmc.run(current, tuned.trajectory, step)
        passed = metropolis.accepts(Purpose.HMC_TEST, -delta_h) or self._schedule.forced(step)
        columns = {
            "delta_h": delta_h,
            "hmc_accepted": passed,
            "iterations": hmc.quarks.solver.iterations - before,
        }
        return self.configuration() if passed else None, columns


class HeatbathProposal:
    """A heatbath sweep and some of overrelaxation: p(U) = e^{−S_g}."""

    def __init__(self, layout: Layout, links: np.ndarray, parameters: ChainParameters) -> None:
        self._field, self._parameters = GaugeField(layout, links), parameters
        self._heatbath = Heatbath(self._field)
        self._gauge = PlaquetteAction(self._field, parameters.action.beta)

    def configuration(self) -> Configuration:
        return Configuration.of(self._field, self._gauge.plaquette())

    def __call__(self, current: Configuration, tuned: Tuned, metropolis: Metropolis) -> Proposed:
        with self._field.layout.clock.remainder(Part.FORCES):
            self._field.links[...] = current.links
            self._heatbath.sweep(self._gauge.beta, metropolis.seed, metropolis.step)
            for _ in range(self._parameters.heatbath.overrelaxations):
                self._heatbath.overrelax()
        return self.configuration(), {}
