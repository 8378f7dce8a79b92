"""Measures the `CostModel` of a chain with a weight, and chooses what it finds cheapest.

That is the length and the number of a step's trajectories, and for a noisy projection the variance of its
noise, or else exact determinants.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from parlqcd.lattice.random import Purpose
from parlqcd.sampling.dynamics.hmc import Trajectory
from parlqcd.sampling.dynamics.strides import is_short
from parlqcd.sampling.dynamics.work import trajectory_work
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.sampling.snapshot import Snapshot
from parlqcd.sampling.tuned import Tuned
from parlqcd.sampling.tuning.cost_model import CostModel, Mode, Move, acceptance, ratio_variance, solved
from parlqcd.sampling.tuning.trajectory_rule import chance, divided
from parlqcd.sampling.tuning.tuner import MEMORY, Notes, Outcome, Rule, Table, columns
from parlqcd.sampling.weights.noisy.work import Effort
from parlqcd.sampling.weights.projection import BaryonProjection

#: The choices. The time is flat near its minimum, so that these miss it by a few percent at most.
_LENGTHS = 0.1, 0.15, 0.2, 0.3, 0.45, 0.7, 1.0, 1.4, 2.0
_TRAJECTORIES = 1, 2, 3, 4, 6, 8, 11, 16, 23, 32
_VARIANCES = 0.1, 0.2, 0.4, 0.8
#: The move under a guide until so many of the weight's tests have been seen. They give its misfit to 45%.
_FIRST_MOVE, _WITNESSES = Move(2.0, 3), 10
#: The distance that renews the weight's phase, and the least average phase that tuning can tell from zero.
_FAST, _LEAST_PHASE = 0.6, 0.2
#: The share of a window's fast noise, times ⟨phase⟩². In `example first-order`, with 6 trajectories a step,
#: it makes two thirds of the variance of μ_B/T at B = 1 and 2.
_FAST_SHARE = 4


class Step(NamedTuple):
    """A step's move, the work at a trajectory's `ends` and `along` it, the variance of ln R̂, and its test."""

    length: float
    trajectories: int
    ends: float
    along: float
    noise: float
    chance: float


class Jump(NamedTuple):
    """The plaquette and the Polyakov loop of a step's start, and of its proposal."""

    plaquette: float
    loop_re: float
    loop_im: float
    new_plaquette: float
    new_loop_re: float
    new_loop_im: float


class Phase(NamedTuple):
    """A window's mean phase over its shares."""

    value: float


_STEPS, _JUMPS, _PHASES = Table("moves", Step), Table("jumps", Jump), Table("phases", Phase)
#: The share of all rows that is too far from equilibrium to count.
_EARLY = Fraction(1, 3)
#: The notes with the `Effort` of each variance that is open, one after the other in a row.
_EFFORTS = "efforts"


@dataclass(frozen=True)
class StepRule(Rule):
    """Until the weight's tests have been seen, the move is a guess."""

    chain: ChainParameters
    volume: int
    projection: BaryonProjection | None

    def prepare(self, step: int, configuration: Snapshot, tuned: Tuned, notes: Notes) -> Tuned:
        assert tuned.proposal.trajectory
        trajectory, schedule, moves = tuned.proposal.trajectory, tuned.schedule(self.chain), self._moves()
        if tuned.window.extension and not schedule.retunes(
            step
        ):  # The model costs as much as a small box's step.
            return tuned
        if len(_STEPS.rows(notes)) < _WITNESSES:
            # The guide is fitted to the first weighted fields, so these must be near equilibrium already.
            first = _FIRST_MOVE if self.chain.guided and not schedule.forced(step) else Move(1.0, 1)
            move = min(moves, key=lambda move: np.abs(np.log(np.divide(move, first))).sum())
            return tuned.but(trajectory=self._making(move, trajectory))
        options = self._options(notes[_EFFORTS])
        if not schedule.retunes(step):  # The weight must stay as it is.
            options = {option: effort for option, effort in options.items() if option == self._option(tuned)}
        move, place = self._model(notes).best(moves, [*options.values()] or [Effort()])
        if options and schedule.retunes(step):
            variance = [*options][place]
            tuned = tuned.but(variance=variance or tuned.projection.variance, exact=not variance)
        return tuned.but(trajectory=self._making(move, trajectory))

    def learn(self, outcome: Outcome, tuned: Tuned, notes: Notes) -> Tuned:
        assert tuned.proposal.trajectory
        if not (outcome.proposal and outcome.estimates) or is_short(outcome.step, self.chain.hmc):
            return tuned
        if tuned.window.is_sweeping:  # An umbrella keeps the jumps short, whatever the move.
            return tuned
        noise, trajectory = 0.0, tuned.proposal.trajectory
        if self.projection and tuned.window.weights:
            _PHASES.add(notes, Phase(outcome.estimates[self.projection].mean_phase))
        if self.projection and (estimator := outcome.estimates[self.projection].estimator):
            efforts = [number for variance in self._variances for number in estimator.effort(variance)]
            notes[_EFFORTS] = [*notes[_EFFORTS][-MEMORY:], list(map(float, efforts))]
            noise = estimator.effort(self._option(tuned)).variance
        ends, along = trajectory_work(self.chain, self.volume, trajectory, outcome.iterations)
        accepted = chance(outcome.log_ratios[Purpose.GAUGE_TEST])
        _STEPS.add(notes, Step(trajectory.length, trajectory.trajectories, ends, along, noise, accepted))
        _JUMPS.add(notes, Jump(*_observed(outcome.start), *_observed(outcome.proposal)))
        return tuned

    def report(self, tuned: Tuned) -> dict[str, Any]:
        if not (self.projection and self.projection.estimator):
            return {}
        values = {
            "projection.estimator": "exact" if tuned.projection.exact else "noisy",
            "projection.joint": self.chain.joint,
        }
        return values | ({} if tuned.projection.exact else {"projection.variance": self._option(tuned)})

    def _model(self, notes: Notes) -> CostModel:
        steps, joint = columns(_STEPS.rows(notes, _EARLY)), self.chain.joint
        moves = list(map(Move, steps.length, steps.trajectories))

        def unexplained_rejections(misfit: float) -> float:
            variances = (
                ratio_variance(*pair, misfit, joint) for pair in zip(moves, steps.noise, strict=True)
            )
            return sum(map(acceptance, variances)) - steps.chance.sum()

        modes = _modes(moves, columns(_JUMPS.rows(notes, _EARLY)))
        if phases := _PHASES.rows(
            notes, _EARLY
        ):  # A window's loop is nearly all slow, but its phases are not.
            modes.append(Mode(_FAST_SHARE * max(columns(phases).value.mean(), _LEAST_PHASE) ** -2, _FAST))
        work = float(steps.ends.mean()), float(np.mean(steps.along / steps.length))
        return CostModel(*work, modes, solved(unexplained_rejections, 1e-3, 1e5), joint)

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
        if tuned.projection.exact or not (self.projection and self.projection.estimator):
            return 0.0
        return self.projection.parameters.variance or tuned.projection.variance

    def _options(self, rows: list[list[float]]) -> dict[float, Effort]:
        """The mean effort of each `_option` that the input leaves open."""
        if not (projection := self.projection):
            return {}
        options = {0.0: Effort(projection.exact_work)} if projection.may_be_exact else {}
        if rows:
            means = np.mean(rows[int(_EARLY * len(rows)) :], axis=0).reshape(-1, len(Effort._fields))
            options |= {
                variance: Effort(*mean) for variance, mean in zip(self._variances, means, strict=True)
            }
        return options


def _observed(field: Snapshot) -> list[float]:
    return [field.plaquette, field.polyakov.real, field.polyakov.imag]


def _modes(moves: list[Move], jumps: Any) -> list[Mode]:
    """The part of the Polyakov loop that follows the plaquette, and so can be slow, and the rest."""
    plaquette = np.array([jumps.plaquette, jumps.new_plaquette])
    loop = np.array([jumps.loop_re + 1j * jumps.loop_im, jumps.new_loop_re + 1j * jumps.new_loop_im])
    plaquette, loop = plaquette - plaquette.mean(), loop - loop.mean()
    following = plaquette * np.sum(loop * plaquette) / np.sum(plaquette**2)

    def mode(part: np.ndarray) -> Mode:
        variance, squares = np.mean(abs(part) ** 2), np.sum(abs(part[1] - part[0]) ** 2)
        distance = solved(lambda d: 2 * variance * sum(map(Mode(1, d).loss, moves)) - squares, 1, 1e3)
        return Mode(float(variance / np.mean(abs(loop) ** 2)), distance)

    return [mode(following), mode(loop - following)]
