"""The proposals. Each keeps a distribution p(U), and is in detailed balance with it if a weight follows."""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from parlqcd.gauge.dynamics import GaugeTerm
from parlqcd.gauge.field import GaugeField
from parlqcd.gauge.heatbath import Heatbath
from parlqcd.kernels.compiler.clock import Part
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.random import Purpose
from parlqcd.sampling.dynamics.hmc import HybridMonteCarlo
from parlqcd.sampling.dynamics.strides import stride
from parlqcd.sampling.metropolis import Metropolis
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.sampling.snapshot import Snapshot
from parlqcd.sampling.tuned import Schedule, Tuned

#: The new field, or None if it has failed a test of the proposal's own; and columns for the history.
Proposed = tuple[Snapshot | None, dict[str, Any]]


class Proposal(Protocol):
    """A way to move the gauge field."""

    def configuration(self, links: np.ndarray | None = None) -> Snapshot:
        """The field with these folded links, or else the one that it was made with."""

    def __call__(self, current: Snapshot, tuned: Tuned, metropolis: Metropolis) -> Proposed:
        """One move from `current`."""


class HmcProposal:
    """Trajectories, each with its own Metropolis test: p(U) holds the quarks, the guide and the lift.

    Any fixed number of moves that are each in detailed balance is in detailed balance too.
    """

    def __init__(self, layout: Layout, links: np.ndarray, parameters: ChainParameters) -> None:
        self.hmc, self._parameters = HybridMonteCarlo(layout, links, parameters), parameters

    def configuration(self, links: np.ndarray | None = None) -> Snapshot:
        if links is not None:
            self.hmc.field.links[...] = links
        return self.hmc.configuration()

    def configure(self, tuned: Tuned, step: int) -> None:
        """Give the terms of the action their settings for this step."""
        hmc, given = self.hmc, self._parameters
        hmc.gauge.action = given.action.gauge_action.plus_plaquettes(tuned.determinant.beta_shift)
        hmc.gauge.lift = tuned.window.lift
        lowest = given.rhmc.lowest or tuned.proposal.lowest
        # While the range is being tuned, it follows the spectrum instead.
        binding = bool(given.rhmc.lowest) or step >= given.thermalization + tuned.window.extension
        for quark in hmc.quarks:
            if quark.root and lowest:
                quark.root.approximate(lowest, given.rhmc.accuracy, binding)
            if quark.whole:
                quark.whole.splitting = tuned.proposal.splitting
        if hmc.guide and tuned.projection.guide:
            hmc.guide.guide = tuned.projection.guide
            coupling = tuned.projection.guide.stiffness / (6 * hmc.field.layout.lattice.volume)
            hmc.gauge.action = hmc.gauge.action.plus_plaquettes(coupling)

    def __call__(self, current: Snapshot, tuned: Tuned, metropolis: Metropolis) -> Proposed:
        assert tuned.proposal.trajectory
        hmc, given, step = self.hmc, self._parameters, metropolis.step
        self.configure(tuned, step)
        iterations, reached, trajectory = (
            hmc.iterations,
            current.links,
            tuned.proposal.trajectory.with_keys(given),
        )
        trajectory = stride(trajectory, step, given.hmc) if given.has_weight else trajectory
        if forced := Schedule(given.thermalization).forced(step):
            # Far from equilibrium a reflection overshoots, and would heat a cold start beyond its β.
            trajectory = replace(trajectory, reflections=False)
        for repeat in range(trajectory.trajectories):
            delta_h = hmc.run(reached, trajectory, step, repeat)
            passed = metropolis.accepts(Purpose.HMC_TEST, -delta_h, repeat)
            if passed := passed or forced:
                reached = hmc.field.links.copy()
        columns = {"delta_h": delta_h, "hmc_accepted": passed, "iterations": hmc.iterations - iterations}
        return None if reached is current.links else self.configuration(reached), columns


class HeatbathProposal:
    """Pure-gauge updates: p(U) = e^{−S_g}.

    Under a weight it redraws a share of the links. Alone it needs no detailed balance, and makes a whole
    sweep and some of overrelaxation.
    """

    def __init__(self, layout: Layout, links: np.ndarray, parameters: ChainParameters) -> None:
        self._field, self._parameters = GaugeField(layout, links), parameters
        self._heatbath = Heatbath(self._field)
        self._gauge = GaugeTerm(self._field, parameters.action.gauge_action)

    def configuration(self, links: np.ndarray | None = None) -> Snapshot:
        if links is not None:
            self._field.links[...] = links
        return Snapshot.of(self._field, self._gauge.plaquette())

    def __call__(self, current: Snapshot, tuned: Tuned, metropolis: Metropolis) -> Proposed:
        action = self._parameters.action.gauge_action.plus_plaquettes(tuned.determinant.beta_shift)
        with self._field.layout.clock.remainder(Part.FORCES):
            self._field.links[...] = current.links
            if tuned.proposal.share:
                self._heatbath.reversible_sweep(
                    action, metropolis.seed, metropolis.step, tuned.proposal.share
                )
            else:
                self._heatbath.sweep(action, metropolis.seed, metropolis.step)
                for _ in range(self._parameters.heatbath.overrelaxations):
                    self._heatbath.overrelax()
        return self.configuration(), {}
