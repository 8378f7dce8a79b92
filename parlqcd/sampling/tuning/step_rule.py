"""Measures the `CostModel` of a chain with a weight, and chooses what it finds cheapest.

That is the length and the number of a step's trajectories, and for a noisy projection the variance of its
noise, or else exact determinants.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parlqcd.columns import WINDOW
from parlqcd.lattice.random import Purpose
from parlqcd.sampling.dynamics.hmc import Trajectory
from parlqcd.sampling.dynamics.strides import is_short
from parlqcd.sampling.dynamics.work import trajectory_work
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.sampling.snapshot import Snapshot
from parlqcd.sampling.tuned import Tuned
from parlqcd.sampling.tuning.cost_model import CostModel, Mode, Move, acceptance, ratio_variance, solved
from parlqcd.sampling.tuning.trajectory_rule import chance, divided
from parlqcd.sampling.tuning.tuner import Notes, Outcome, Rule, remember
from parlqcd.sampling.weights.projection import BaryonProjection
from parlqcd.sampling.weights.work import Effort

#: The choices. The time is flat near its minimum, so that these miss it by a few percent at most.
_LENGTHS = 0.1, 0.15, 0.2, 0.3, 0.45, 0.7, 1.0, 1.4, 2.0
_TRAJECTORIES = 1, 2, 3, 4, 6, 8, 11, 16, 23, 32
_VARIANCES = 0.1, 0.2, 0.4, 0.8
#: The move under a guide until so many of the weight's tests have been seen. They give its misfit to 45%.
_FIRST_MOVE, _WITNESSES = Move(2.0, 3), 10
#: The distance that renews what the guide misses, and the least average phase that tuning can tell from zero.
_FAST, _LEAST_PHASE = 0.6, 0.2
#: The share of a window's fast noise, times ⟨phase⟩². In `example first-order`, with 6 trajectories a step,
#: it makes two thirds of the variance of μ_B/T at B = 1 and 2.
_FAST_SHARE = 4


@dataclass(frozen=True)
class StepRule(Rule):
    """Until the weight's tests have been seen, the move is a guess."""

    chain: ChainParameters
    volume: int
    projection: BaryonProjection | None

    def prepare(self, step: int, configuration: Snapshot, tuned: Tuned, notes: Notes) -> Tuned:
        assert tuned.trajectory
        trajectory, schedule, moves = tuned.trajectory, tuned.schedule(self.chain), self._moves()
        if tuned.extension and not schedule.retunes(step):  # The model costs as much as a small box's step.
            return tuned
        if len(notes["moves"]) < _WITNESSES:
            # The guide is fitted to the first weighted fields, so these must be near equilibrium already.
            first = _FIRST_MOVE if self.chain.guided and not schedule.forced(step) else Move(1.0, 1)
            move = min(moves, key=lambda move: np.abs(np.log(np.divide(move, first))).sum())
            return replace(tuned, trajectory=self._making(move, trajectory))
        options = self._options(notes["efforts"])
        if not schedule.retunes(step):  # The weight must stay as it is.
            options = {option: effort for option, effort in options.items() if option == self._option(tuned)}
        move, place = self._model(notes).best(moves, [*options.values()] or [Effort()])
        if options and schedule.retunes(step):
            variance = [*options][place]
            tuned = replace(tuned, variance=variance or tuned.variance, exact=not variance)
        return replace(tuned, trajectory=self._making(move, trajectory))

    def learn(self, outcome: Outcome, tuned: Tuned, notes: Notes) -> Tuned:
        assert tuned.trajectory
        if not (outcome.proposal and outcome.estimates) or is_short(outcome.step, self.chain.hmc):
            return tuned
        if tuned.is_sweeping:  # An umbrella keeps the jumps short, whatever the move.
            return tuned
        noise, trajectory = 0.0, tuned.trajectory
        if self.projection and tuned.weights:
            phases = outcome.estimates[self.projection].columns()[WINDOW + "phase"]
            remember(notes["phases"], phases.real.sum() / np.abs(phases).sum())
        if self.projection and (estimate := outcome.estimates[self.projection]).prepared:
            efforts = [estimate.prepared.effort(variance) for variance in self._variances]
            remember(notes["efforts"], *np.ravel(efforts).tolist())
            noise = estimate.prepared.effort(self._option(tuned)).variance
        ends, along = trajectory_work(self.chain, self.volume, trajectory, outcome.iterations)
        accepted = chance(outcome.log_ratios[Purpose.GAUGE_TEST])
        remember(notes["moves"], trajectory.length, trajectory.trajectories, ends, along, noise, accepted)
        remember(notes["jumps"], *_observed(outcome.start), *_observed(outcome.proposal))
        return tuned

    def report(self, tuned: Tuned) -> dict[str, Any]:
        if not (self.projection and self.projection.estimator):
            return {}
        values = {
            "projection.estimator": "exact" if tuned.exact else "noisy",
            "projection.joint": self.chain.joint,
        }
        return values | ({} if tuned.exact else {"projection.variance": self._option(tuned)})

    def _model(self, notes: Notes) -> CostModel:
        lengths, counts, ends, along, noises, accepted = _recent(notes["moves"]).T
        moves, joint = list(map(Move, lengths, counts)), self.chain.joint

        def unexplained_rejections(misfit: float) -> float:
            variances = (ratio_variance(*pair, misfit, joint) for pair in zip(moves, noises, strict=True))
            return sum(map(acceptance, variances)) - accepted.sum()

        modes, misfit = _modes(moves, _recent(notes["jumps"])), solved(unexplained_rejections, 1e-3, 1e5)
        if notes["phases"]:  # A window's loop is nearly all slow, but its shares and phases are not.
            modes.append(Mode(_FAST_SHARE * max(_recent(notes["phases"]).mean(), _LEAST_PHASE) ** -2, _FAST))
        return CostModel(float(ends.mean()), float(np.mean(along / lengths)), modes, misfit, joint)

    def _moves(self) -> list[Move]:
        """Without a guide the weight varies too much for several trajectories, or for long ones."""
        given, guided = self.chain.hmc, self.chain.guided
        lengths = [given.length] if given.length else [one for one in _LENGTHS if guided or one <= 1]
        counts = [given.trajectories] if given.trajectories else _TRAJECTORIES if guided else [1]
        return [Move(length, count) for length in lengths for count in counts]

    def _making(self, move: Move, trajectory: Trajectory) -> Trajectory:
        """With the step size that it had, or a smaller one."""
        divided_anew = divided(trajectory, move.length, trajectory.length / trajectory.steps, self.chain)
        return replace(divided_anew, trajectories=move.trajectories)

    @property
    def _variances(self) -> tuple[float, ...]:
        assert self.chain.projection
        return (given,) if (given := self.chain.projection.variance) else _VARIANCES

    def _option(self, tuned: Tuned) -> float:
        """The variance that is aimed for, or 0 for exact determinants."""
        if tuned.exact or not (self.projection and self.projection.estimator):
            return 0.0
        return self.projection.parameters.variance or tuned.variance

    def _options(self, rows: list[list[float]]) -> dict[float, Effort]:
        """The mean effort of each `_option` that the input leaves open."""
        if not (projection := self.projection):
            return {}
        options = {0.0: Effort(projection.exact_work)} if projection.may_be_exact else {}
        if rows:
            means = _recent(rows).mean(axis=0).reshape(-1, len(Effort._fields))
            options |= {
                variance: Effort(*mean) for variance, mean in zip(self._variances, means, strict=True)
            }
        return options


def _recent(rows: list[list[float]]) -> np.ndarray:
    """Without the oldest third, which is furthest from equilibrium."""
    return np.array(rows[len(rows) // 3 :])


def _observed(field: Snapshot) -> list[float]:
    return [field.plaquette, field.polyakov.real, field.polyakov.imag]


def _modes(moves: list[Move], jumps: np.ndarray) -> list[Mode]:
    """The part of the Polyakov loop that follows the plaquette, and so can be slow, and the rest."""
    ends = np.array(np.split(jumps, 2, axis=1))
    ends -= ends.mean(axis=(0, 1))
    plaquette, loop = ends[..., 0], ends[..., 1] + 1j * ends[..., 2]
    following = plaquette * np.sum(loop * plaquette) / np.sum(plaquette**2)

    def mode(part: np.ndarray) -> Mode:
        variance, squares = np.mean(abs(part) ** 2), np.sum(abs(part[1] - part[0]) ** 2)
        distance = solved(lambda d: 2 * variance * sum(map(Mode(1, d).loss, moves)) - squares, 1, 1e3)
        return Mode(float(variance / np.mean(abs(loop) ** 2)), distance)

    return [mode(following), mode(loop - following)]
