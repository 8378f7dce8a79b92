"""Hybrid Monte Carlo for e^{−S_g} times |det M| for each flavour."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from parlqcd.errors import NumericalError
from parlqcd.gauge.field import GaugeField, SingleField
from parlqcd.gauge.stout import StoutField
from parlqcd.kernels.compiler.clock import Part
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.precision import Precisions
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.sampling.dynamics.actions import Action, QuarkAction, SmearedAction
from parlqcd.sampling.dynamics.guide import GuideAction
from parlqcd.sampling.dynamics.integrator import Level, kick, schemes, stages
from parlqcd.sampling.dynamics.lifted_gauge import LiftedGauge
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.sampling.snapshot import Snapshot

#: The tightest tolerance for forces in single precision, whose links may be rounded to 1.5 × 10⁻⁵.
SINGLE_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Trajectory:
    """How far the molecular dynamics goes, and in how many steps of the quark force."""

    length: float
    steps: int
    #: How many are made, each with its own Metropolis test, for one evaluation of the weight.
    trajectories: int = 1
    #: The steps of the gauge force between two quark forces, and the relative residual of a force's solves.
    gauge_steps: int = 2
    tolerance: float = 1e-7
    #: Whether the kinetic energy is reflected between two steps.
    reflections: bool = False

    def with_keys(self, chain: ChainParameters) -> "Trajectory":
        """With the last three as the input has them, where it does."""
        hmc, tolerance = chain.hmc, chain.solver.force_tolerance or self.tolerance
        reflections = self.reflections if hmc.reflections is None else hmc.reflections
        return replace(
            self,
            gauge_steps=hmc.gauge_steps or self.gauge_steps,
            tolerance=tolerance,
            reflections=reflections,
        )

    def is_single(self, chain: ChainParameters, volume: int) -> bool:
        """Whether its forces are in single precision."""
        return self.tolerance >= SINGLE_TOLERANCE and chain.solver.mixed(volume)


class Terms:
    """The terms of the action on one field, and in that field's precision."""

    def __init__(self, field: GaugeField, parameters: ChainParameters) -> None:
        self.field, action, quarks = field, parameters.action, parameters.dynamical_quarks
        self.gauge = LiftedGauge(field, action.gauge_action)
        self.stout = StoutField(field, action.stout) if action.stout.steps and quarks else None
        seen = self.stout.smeared if self.stout else field
        self.quarks = [QuarkAction(seen, *flavours, action.theta, parameters.solver) for flavours in quarks]
        self.guide = GuideAction(field) if parameters.guided else None
        #: All but the gauge action.
        self.slow: list[Action] = [SmearedAction(self.stout, self.quarks)] if self.stout else [*self.quarks]
        self.slow += [self.guide] if self.guide else []

    def imitate(self, original: "Terms", precisions: Precisions) -> None:
        """In single precision: have the forces that an `original` has now."""
        self.gauge.action, self.gauge.lift = original.gauge.action, original.gauge.lift
        if self.guide and original.guide:
            self.guide.guide = original.guide.guide
        for quark, other in zip(self.quarks, original.quarks, strict=True):
            quark.imitate(other, precisions)


class HybridMonteCarlo(Terms):
    """Molecular dynamics with the quark force on the outer level, and the gauge force on the inner.

    The energy is always in double precision, so the Metropolis test makes up for all errors of the forces.
    """

    def __init__(self, layout: Layout, links: np.ndarray, parameters: ChainParameters) -> None:
        super().__init__(GaugeField(layout, links), parameters)
        self._parameters = parameters
        #: They take their memory when they are first used.
        self._single: tuple[SingleField, Terms] | None = None
        #: It may raise, to give up a trajectory.
        self.between_forces: Callable[[], None] = lambda: None

    @property
    def iterations(self) -> int:
        """The solvers' iterations so far."""
        return sum(
            quark.iterations for quark in self.quarks + (self._single[1].quarks if self._single else [])
        )

    def configuration(self) -> Snapshot:
        """A copy of where the field is now."""
        return Snapshot.of(self.field, self.gauge.plaquette(), self.gauge.rectangle())

    def place(self, configuration: Snapshot) -> None:
        """Put the field there, as the quarks see it too."""
        self.field.links[...] = configuration.links
        if self.stout:
            self.stout.follow()

    def evolve(self, trajectory: Trajectory) -> float:
        """Move the field along a trajectory, from its present momenta. Returns the logarithm of the Jacobian.

        The field can gain or lose only as much energy as the momenta bring, which slows it near a transition.
        Reflections of the kinetic energy pass on each gain or loss, as a heat bath would.
        """
        for quark in self.quarks:
            quark.tolerance = trajectory.tolerance
        field, log_jacobian, (single, terms) = self.field, 0.0, self._forcing(trajectory)
        slow, fast = schemes(self._parameters.hmc.integrator)
        outer = Level(terms.slow, slow, trajectory.steps)
        levels = outer, Level([terms.gauge], fast, trajectory.gauge_steps)
        try:
            for kicks, move, between in stages(levels, trajectory.length):
                before = field.momenta.copy() if between and trajectory.reflections else None
                if single:
                    single.follow()
                kick(terms.field, kicks)
                if single:
                    single.pull_back()
                if before is not None:  # Half of these kicks belong to the next step.
                    field.momenta -= (half := (field.momenta - before) / 2)
                    log_jacobian += field.reflect_energy()
                    field.momenta += half
                if outer in kicks:
                    self.between_forces()
                if move:
                    field.move(move)
        except NumericalError as error:
            if hazard := next(filter(None, (quark.hazard() for quark in terms.quarks)), None):
                error.args = (f"a trajectory failed. {hazard}",)
            raise
        return log_jacobian

    def _forcing(self, trajectory: Trajectory) -> tuple[SingleField | None, Terms]:
        """The image on which the forces are computed, if any, and the terms that give them."""
        if not trajectory.is_single(self._parameters, self.field.layout.lattice.volume):
            return None, self
        if not self._single:
            single = SingleField(self.field)
            self._single = single, Terms(single.image, self._parameters)
        single, terms = self._single
        terms.imitate(self, single.precisions)
        return single, terms

    def run(self, start: np.ndarray, trajectory: Trajectory, step: int, repeat: int = 0) -> float:
        """Take the field from the links `start` along a trajectory, with all else drawn anew. Returns ΔH.

        That includes the Jacobian, so that the trajectory is accepted with the probability min(1, e^{−ΔH}).
        """
        field, seed, actions = self.field, self._parameters.seed, [*self.slow, self.gauge]
        with field.layout.clock.remainder(Part.FORCES):
            field.links[...] = start
            field.refresh_momenta(Stream(seed, Purpose.MOMENTA, step, repeat))
            before = field.kinetic_energy()
            for index, action in enumerate(actions, start=repeat * len(actions)):
                before += action.refresh(Stream(seed, Purpose.PSEUDOFERMION, step, index))
            before += self.evolve(trajectory)
            return field.kinetic_energy() + sum(action.value() for action in actions) - before
