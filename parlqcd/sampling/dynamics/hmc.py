"""Hybrid Monte Carlo for e^{−S_g} times |det M| for each flavour."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parlqcd.errors import NumericalError
from parlqcd.gauge.dynamics import GaugeTerm
from parlqcd.gauge.field import GaugeField
from parlqcd.gauge.stout import StoutField
from parlqcd.kernels.compiler.clock import Part
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.sampling.configuration import Configuration
from parlqcd.sampling.dynamics.actions import Action, QuarkAction, SmearedAction
from parlqcd.sampling.dynamics.guide import GuideAction
from parlqcd.sampling.dynamics.integrator import SCHEMES, Level, integrate
from parlqcd.sampling.parameters import ChainParameters


@dataclass(frozen=True)
class Trajectory:
    """How far the molecular dynamics goes, and in how many steps of the quark force."""

    length: float
    steps: int
    #: How many are made, each with its own Metropolis test, for one evaluation of the weight.
    trajectories: int = 1


class HybridMonteCarlo:
    """Molecular dynamics with the quark force on the outer level, and the gauge force on the inner."""

    def __init__(self, layout: Layout, links: np.ndarray, parameters: ChainParameters) -> None:
        action = parameters.action
        self.field, self._parameters = GaugeField(layout, links), parameters
        self.gauge = GaugeTerm(self.field, action.gauge_action)
        rest = action.theta, parameters.solver_for(layout.lattice.volume)
        self._stout = (
            StoutField(self.field, action.stout)
            if action.stout.steps and parameters.dynamical_quarks
            else None
        )
        seen = self._stout.smeared if self._stout else self.field
        self.quarks = [QuarkAction(seen, *flavours, *rest) for flavours in parameters.dynamical_quarks]
        self.guide = GuideAction(self.field) if parameters.guided else None
        self._outer: list[Action] = (
            [SmearedAction(self._stout, self.quarks)] if self._stout else [*self.quarks]
        )
        self._outer += [self.guide] if self.guide else []
        self._actions = [*self._outer, self.gauge]
        #: It may raise, to give up a trajectory.
        self.between_forces: Callable[[], None] = lambda: None

    @property
    def iterations(self) -> int:
        """The solvers' iterations so far."""
        return sum(quark.iterations for quark in self.quarks)

    def configuration(self) -> Configuration:
        """A copy of where the field is now."""
        return Configuration.of(self.field, self.gauge.plaquette(), self.gauge.rectangle())

    def place(self, configuration: Configuration) -> None:
        """Put the field there, as the quarks see it too."""
        self.field.links[...] = configuration.links
        if self._stout:
            self._stout.follow()

    def evolve(self, trajectory: Trajectory) -> None:
        """Move the field along a trajectory, from its present momenta."""
        hmc = self._parameters.hmc
        scheme = SCHEMES[hmc.integrator]
        levels = Level(self._outer, scheme, trajectory.steps), Level([self.gauge], scheme, hmc.gauge_steps)
        try:
            integrate(self.field, levels, trajectory.length, self.between_forces)
        except NumericalError as error:
            if hazard := next(filter(None, (quark.hazard() for quark in self.quarks)), None):
                error.args = (f"a trajectory failed. {hazard}",)
            raise

    def run(self, start: Configuration, trajectory: Trajectory, step: int, repeat: int = 0) -> float:
        """Take the field from `start` along a trajectory, with all else drawn anew. Returns ΔH."""
        field, seed = self.field, self._parameters.seed
        with field.layout.clock.remainder(Part.FORCES):
            field.links[...] = start.links
            field.refresh_momenta(Stream(seed, Purpose.MOMENTA, step, repeat))
            count = len(self._actions)
            streams = (Stream(seed, Purpose.PSEUDOFERMION, step, repeat * count + i) for i in range(count))
            before = field.kinetic_energy() + sum(
                a.refresh(s) for a, s in zip(self._actions, streams, strict=True)
            )
            self.evolve(trajectory)
            return field.kinetic_energy() + sum(action.value() for action in self._actions) - before
