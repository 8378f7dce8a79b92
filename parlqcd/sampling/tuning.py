"""The values that thermalization tunes, and when it does so.

In the first quarter of thermalization the proposal runs alone, which is cheap and cannot get stuck on a
poorly tuned weight. The weight is then tuned a few times. A chain that adapts is not a Markov chain, and a
new weight changes its distribution. So a chain with a weight is frozen for the last fifth.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

from parlqcd.lattice.random import Purpose
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.configuration import Configuration
from parlqcd.sampling.guide import Guide
from parlqcd.sampling.hmc import Trajectory
from parlqcd.sampling.recipes import Calibration

#: What the rules have observed: tables of numbers, by name.
Notes = defaultdict[str, list[list[float]]]
_MEMORY = 400


def remember(table: list[list[float]], *row: float) -> None:
    """Add a row to one of the notes, and forget the oldest."""
    table[:] = [*table[-_MEMORY:], list(row)]


@dataclass(frozen=True)
class Schedule:
    """The stages of `thermalization` steps. Steps count from 0."""

    thermalization: int
    has_weight: bool = True

    @property
    def frozen(self) -> int:
        """The first step whose settings are final."""
        return 4 * self.thermalization // 5 if self.has_weight else self.thermalization

    def forced(self, step: int) -> bool:
        """Whether to skip HMC's test. Far from equilibrium ΔH is of the order of the volume."""
        return step < min(10, (self.thermalization + 2) // 4)

    def weighted(self, step: int) -> bool:
        """Whether the weight acts."""
        return step >= min(100, (self.thermalization + 2) // 4)

    def explores(self, step: int) -> bool:
        """Whether enough steps are left to find out that a bolder setting fails."""
        return 4 * step < 3 * self.frozen

    def retunes(self, step: int) -> bool:
        """Whether the weight is tuned before this step."""
        left, interval = self.frozen - step, max(5, self.thermalization // 10)
        return self.weighted(step) and (not self.weighted(step - 1) or (left >= 0 and left % interval == 0))


@dataclass(frozen=True)
class Tuned:
    """The settings in force. None is for a part that the algorithm lacks, or that does not act yet."""

    trajectory: Trajectory | None = None
    #: The lower end of the rational approximation.
    lowest: float | None = None
    #: The share of the links that a heatbath proposal changes.
    share: float | None = None
    #: The projection's settings.
    centre: float | None = None
    calibration: Calibration | None = None
    guide: Guide | None = None
    #: The typical work of a step's estimates in solver iterations, and the last tuned field's recipe.
    work: float = 0.0
    typical: dict[str, Any] | None = None
    #: The determinant's: what the proposal adds to β, the constant shift, and the fractional flavours.
    beta_shift: float = 0.0
    shift: float | None = None
    flavours: int | None = None
    #: In their place, the terms of a long series, the noises in each, and the pilots.
    series: list[int] | None = None

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Tuned":
        """The inverse of `dataclasses.asdict`. What only an earlier release tuned is left out."""
        values = {
            field.name: stored[field.name] for field in fields(cls) if stored.get(field.name) is not None
        }
        for name, kind in (("trajectory", Trajectory), ("calibration", Calibration), ("guide", Guide)):
            if name in values:
                values[name] = kind(**values[name])
        return cls(**values)


@dataclass(frozen=True)
class Outcome:
    """A finished step: where it ended, what its tests were given, and each weight factor's estimate."""

    step: int
    configuration: Configuration
    log_ratios: Mapping[Purpose, float]
    estimates: Mapping[Any, Any]


class Rule:
    """How some of the `Tuned` values are found. A rule keeps nothing but its notes."""

    def begin(self, tuned: Tuned) -> Tuned:
        """The settings of a new chain."""
        return tuned

    def prepare(self, step: int, configuration: Configuration, tuned: Tuned, notes: Notes) -> Tuned:
        """The settings for a step that starts from `configuration`, up to the first frozen one."""
        return tuned

    def learn(self, outcome: Outcome, tuned: Tuned, notes: Notes) -> Tuned:
        """The settings after an earlier step. Only this may add to the notes."""
        return tuned

    def report(self, tuned: Tuned) -> dict[str, Any]:
        """The rule's settings, under the names of their input keys."""
        return {}


class Tuner:
    """Applies the rules while the chain thermalises. Rank 0's choices hold for all."""

    def __init__(
        self, comm: Communicator, schedule: Schedule, rules: Sequence[Rule], stored: dict[str, Any] | None
    ) -> None:
        self._comm, self._frozen, self._rules = comm, schedule.frozen, rules
        self._tuned = Tuned()
        for rule in rules:
            self._tuned = rule.begin(self._tuned)
        self._notes: Notes = defaultdict(list, stored or {})
        if stored:
            self._tuned = Tuned.from_dict(stored["tuned"])
            del self._notes["tuned"]

    def state(self) -> dict[str, Any]:
        """What has been learnt, as plain values."""
        return {"tuned": asdict(self._tuned), **self._notes}

    def report(self) -> dict[str, Any]:
        """The settings in force, under the names of their input keys."""
        return {name: value for rule in self._rules for name, value in rule.report(self._tuned).items()}

    def settings_for(self, step: int, configuration: Configuration) -> Tuned:
        """The settings for a step that starts from `configuration`. Changes nothing."""
        tuned = self._tuned
        if step > self._frozen:
            return tuned
        notes = self._notes.copy()  # Looking up a new table would add it.
        for rule in self._rules:
            tuned = rule.prepare(step, configuration, tuned, notes)
        return self._comm.broadcast(tuned)

    def learn(self, outcome: Outcome, tuned: Tuned) -> None:
        """Take in a step that ran with `tuned`. If this raises, nothing has changed."""
        notes: Notes = defaultdict(list)
        if outcome.step < self._frozen:
            notes.update({name: list(table) for name, table in self._notes.items()})
            for rule in self._rules:
                tuned = rule.learn(outcome, tuned, notes)
            tuned = self._comm.broadcast(tuned)
        self._tuned, self._notes = tuned, notes
