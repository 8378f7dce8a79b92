"""Finds the step size, and the trajectory length, that give a wanted acceptance."""

from dataclasses import asdict, dataclass, replace
from math import ceil, erfc, exp, sqrt
from statistics import NormalDist
from typing import Any

from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.random import Purpose
from parlqcd.sampling.configuration import Configuration
from parlqcd.sampling.dynamics.hmc import Trajectory
from parlqcd.sampling.dynamics.integrator import SCHEMES
from parlqcd.sampling.dynamics.strides import is_short
from parlqcd.sampling.parameters import HmcParameters
from parlqcd.sampling.tuned import Schedule, Tuned
from parlqcd.sampling.tuning.tuner import Notes, Outcome, Rule, remember

#: HMC's acceptance to aim for, and the one if a rejection wastes a step of a weight, which costs far more.
_ACCEPTANCE, _ACCEPTANCE_WEIGHTED = 0.8, 0.93
#: Trajectories are shortened from length 1, down to the shortest, until the weight accepts this share.
_WEIGHT_ACCEPTANCE, _SHORTEST = 0.62, 0.1
#: Cheap trajectories are worth repeating at a lower acceptance.
_REPEAT_ACCEPTANCE = 0.45
_MOST_STEPS, _MOST_TRAJECTORIES = 2000, 16
#: The trajectories of a step while the guide acts and the weight does not yet.
_ALONE = 8
#: The work of one step of the integrator, in solver iterations.
_STEP_COST = 200
#: About the number of trajectories between independent fields.
_DECORRELATION = 16
#: The weight's tests that it takes to say how far a step may go.
_WITNESSES = 10


@dataclass(frozen=True)
class AcceptanceModel:
    """acceptance = erfc(c·size^power), for a Gaussian log ratio Δ with a spread ∝ size^power."""

    power: float
    #: (size, 2/(1 + e^{|Δ|})). In equilibrium the mean of the second is the acceptance, with little noise.
    samples: list[list[float]]

    def record(self, size: float, log_ratio: float) -> None:
        """Take note of a Metropolis test."""
        remember(self.samples, size, 2 / (1 + exp(min(abs(log_ratio), 50))))

    def size_for(self, acceptance: float, forget: float) -> float:
        """The size that gives `acceptance`, from all samples but the oldest share `forget`."""
        recent = self.samples[int(forget * len(self.samples)) :]
        observed, low, high = sum(accepted for _, accepted in recent), 1e-6, 1e15
        for _ in range(20):
            c = sqrt(low * high)
            if sum(erfc(c * size**self.power) for size, _ in recent) > observed:
                low = c
            else:
                high = c
        return float((NormalDist().inv_cdf(1 - acceptance / 2) / sqrt(2) / c) ** (1 / self.power))


@dataclass(frozen=True)
class TrajectoryRule(Rule):
    """The steps follow HMC's own test. If the chain has a weight, the distance follows the weight's.

    Successive trajectories are a random walk, so k of them cover the distance length·√k. They are repeated
    under a guide. With a weight that costs w trajectories, an independent field takes (w + k)(1 + τ/k),
    which is least at k = √(wτ).
    """

    given: HmcParameters
    lattice: Lattice
    schedule: Schedule

    def begin(self, tuned: Tuned) -> Tuned:
        # A cautious guess: at a fixed acceptance, the number of steps grows as V^{1/2p} at order p.
        length, order = self.given.length or 1.0, SCHEMES[self.given.integrator].order
        steps = self.given.steps or ceil(length * (self.lattice.volume ** (0.5 / order) + 4 - order))
        return replace(tuned, trajectory=Trajectory(length, steps, self.given.trajectories or 1))

    def prepare(self, step: int, configuration: Configuration, tuned: Tuned, notes: Notes) -> Tuned:
        assert tuned.trajectory
        trajectory, lengths = tuned.trajectory, AcceptanceModel(1, notes["lengths"])
        if self.given.trajectories or not tuned.guide:
            return tuned
        if len(lengths.samples) < _WITNESSES:
            # The guide is fitted to the first weighted fields, so these must be near equilibrium already.
            alone = not (self.schedule.forced(step) or self.schedule.weighted(step))
            return replace(tuned, trajectory=replace(trajectory, trajectories=_ALONE if alone else 1))
        best = sqrt(_DECORRELATION * tuned.work / (_STEP_COST * trajectory.steps))
        bearable = (lengths.size_for(_REPEAT_ACCEPTANCE, 0.4) / trajectory.length) ** 2
        repeats = max(1, int(min(best, bearable, _MOST_TRAJECTORIES)))
        return replace(tuned, trajectory=replace(trajectory, trajectories=repeats))

    def learn(self, outcome: Outcome, tuned: Tuned, notes: Notes) -> Tuned:
        assert tuned.trajectory
        if self.schedule.has_weight and is_short(outcome.step, self.given):
            return tuned
        given, length, repeats = self.given, tuned.trajectory.length, tuned.trajectory.trajectories
        before = length / tuned.trajectory.steps
        sizes = AcceptanceModel(SCHEMES[given.integrator].order, notes["step_sizes"])
        lengths = AcceptanceModel(1, notes["lengths"])
        sizes.record(before, outcome.log_ratios[Purpose.HMC_TEST])
        if Purpose.GAUGE_TEST in outcome.log_ratios:
            lengths.record(length * sqrt(repeats), outcome.log_ratios[Purpose.GAUGE_TEST])

        if len(lengths.samples) >= _WITNESSES:
            distance = lengths.size_for(_WEIGHT_ACCEPTANCE, 0.4)
            length = given.length or round(20 * min(1.0, max(_SHORTEST, distance))) / 20
        acceptance = given.acceptance or (
            _ACCEPTANCE_WEIGHTED if self.schedule.has_weight and repeats == 1 else _ACCEPTANCE
        )
        # Near its stability limit the integrator fails far faster than the model says.
        largest = 2 * before if self.schedule.explores(outcome.step) else before
        size = min(largest, max(before / 2, sizes.size_for(acceptance, 0.5)))
        steps = given.steps or min(ceil(length / size - 1e-9), _MOST_STEPS)
        return replace(tuned, trajectory=Trajectory(length, steps, repeats))

    def report(self, tuned: Tuned) -> dict[str, Any]:
        assert tuned.trajectory
        return {f"hmc.{name}": value for name, value in asdict(tuned.trajectory).items()}
