"""Finds the step size that gives a wanted acceptance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from math import ceil, erfc, exp, sqrt
from statistics import NormalDist
from typing import Any, NamedTuple

from parlqcd.lattice.random import Purpose
from parlqcd.sampling.dynamics.hmc import Trajectory
from parlqcd.sampling.dynamics.integrator import schemes
from parlqcd.sampling.dynamics.strides import is_short
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.sampling.tuned import Schedule, Tuned
from parlqcd.sampling.tuning.cost_model import solved
from parlqcd.sampling.tuning.tuner import Notes, Outcome, Rule, Table

#: At second order, steps/acceptance is least at an acceptance of 0.65, and 9% larger at the first of these,
#: which is safer from the integrator's instability. The second is for one trajectory that a dear weight
#: follows.
_ACCEPTANCE, _ACCEPTANCE_WEIGHTED = 0.8, 0.93
#: A limit for fields on which no step size helps.
_MOST_STEPS = 2000


def chance(log_ratio: float) -> float:
    """2/(1 + e^{|Δ|}). In equilibrium its mean is the acceptance of a test, with little noise."""
    return 2 / (1 + exp(min(abs(log_ratio), 50)))


def spread_at(acceptance: float) -> float:
    """The standard deviation of a Gaussian log ratio that is accepted this often."""
    return 2 * NormalDist().inv_cdf(1 - acceptance / 2)


def wanted_acceptance(chain: ChainParameters, trajectory: Trajectory) -> float:
    """Of HMC's own test."""
    alone = chain.has_weight and trajectory.trajectories == 1
    return chain.hmc.acceptance or (_ACCEPTANCE_WEIGHTED if alone else _ACCEPTANCE)


def divided(trajectory: Trajectory, length: float, size: float, chain: ChainParameters) -> Trajectory:
    """With steps of at most this `size`, and of this `length`. A tuned length gives way to whole steps."""
    given, steps = chain.hmc, min(ceil(length / size - 1e-9), _MOST_STEPS)
    if chain.has_weight and not (given.length or given.steps) and 1 < steps < _MOST_STEPS:
        steps = round(length / size)
        length = steps * float(f"{size:.2g}")  # so that rounding errors do not change it
    return replace(trajectory, length=length, steps=given.steps or steps)


class Test(NamedTuple):
    """A Metropolis test: the size of the move, and the `chance` of its log ratio."""

    size: float
    chance: float


@dataclass(frozen=True)
class AcceptanceModel:
    """acceptance = erfc(c·size^power), for a Gaussian log ratio Δ with a spread ∝ size^power."""

    power: float
    tests: Sequence[Test]

    def size_for(self, acceptance: float) -> float:
        """The size that gives this `acceptance`."""
        c = solved(lambda c: sum(erfc(c * t.size**self.power) - t.chance for t in self.tests), 1e-6, 1e15)
        return float((spread_at(acceptance) / sqrt(8) / c) ** (1 / self.power))


_TESTS = Table("step_sizes", Test)


@dataclass(frozen=True)
class TrajectoryRule(Rule):
    """The steps follow HMC's own test."""

    chain: ChainParameters
    volume: int
    schedule: Schedule

    def begin(self, tuned: Tuned) -> Tuned:
        # A cautious guess: at a fixed acceptance, the number of steps grows as V^{1/2p} at order p.
        given, order = self.chain.hmc, self._order
        length = given.length or 1.0
        steps = given.steps or ceil(length * (self.volume ** (0.5 / order) + 4 - order))
        return tuned.but(trajectory=Trajectory(length, steps, given.trajectories or 1, reflections=True))

    def learn(self, outcome: Outcome, tuned: Tuned, notes: Notes) -> Tuned:
        assert tuned.proposal.trajectory
        trajectory = tuned.proposal.trajectory
        if self.schedule.has_weight and is_short(outcome.step, self.chain.hmc):
            return tuned
        before = trajectory.length / trajectory.steps
        _TESTS.add(notes, Test(before, chance(outcome.log_ratios[Purpose.HMC_TEST])))
        # Near its stability limit the integrator fails far faster than the model says.
        largest = 2 * before if self.schedule.explores(outcome.step) or tuned.window.is_sweeping else before
        # A window needs all its samples, since they come from both phases of matter.
        tests = _TESTS.rows(notes, 0 if tuned.window.search else Fraction(1, 2))
        wanted = AcceptanceModel(self._order, tests).size_for(wanted_acceptance(self.chain, trajectory))
        size = min(largest, max(before / 2, wanted))
        return tuned.but(trajectory=divided(trajectory, trajectory.length, size, self.chain))

    def report(self, tuned: Tuned) -> dict[str, Any]:
        assert tuned.proposal.trajectory
        used = tuned.proposal.trajectory.with_keys(self.chain)
        names = "length", "steps", "trajectories", "reflections"
        return {f"hmc.{name}": getattr(used, name) for name in names}

    @property
    def _order(self) -> int:
        return schemes(self.chain.hmc.integrator)[not self.chain.dynamical_quarks].order
