"""Applies the rules that find the `Tuned` values."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from parlqcd.lattice.random import Purpose
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.snapshot import Snapshot
from parlqcd.sampling.tuned import Schedule, Tuned

#: What the rules have observed: tables of numbers, by name.
Notes = defaultdict[str, list[list[float]]]
#: The rows of a table that are kept, so that a checkpoint stays small. They give a variance to 7%.
MEMORY = 400


Row = TypeVar("Row", bound=tuple[Any, ...])


@dataclass(frozen=True)
class Table(Generic[Row]):
    """The notes of this `name`. Each row is a named tuple of numbers, of this `kind`."""

    name: str
    kind: Callable[..., Row]

    def add(self, notes: Notes, row: Row) -> None:
        """Add a row, and forget the oldest."""
        notes[self.name] = [*notes[self.name][-MEMORY:], list(row)]

    def rows(self, notes: Notes, forget: Fraction | int = 0) -> list[Row]:
        """All but the oldest share `forget`, which is furthest from equilibrium."""
        rows, width = notes[self.name], len(self.kind.__annotations__)
        return [self.kind(*row[:width]) for row in rows[int(forget * len(rows)) :]]


def columns(rows: Sequence[Any]) -> Any:
    """Named tuples as one, with an array in each field."""
    return type(rows[0])(*np.transpose(rows))


@dataclass(frozen=True)
class Outcome:
    """A finished step: where it ended, what its tests were given, and each weight factor's estimate."""

    step: int
    configuration: Snapshot
    log_ratios: Mapping[Purpose, float]
    estimates: Mapping[Any, Any]
    #: Where it began, what it proposed if anything, and the solvers' iterations for that.
    start: Snapshot
    proposal: Snapshot | None = None
    iterations: int = 0


class Rule:
    """How some of the `Tuned` values are found. A rule keeps nothing but its notes."""

    #: The notes that it goes on taking once the chain is frozen. It then prepares each step of a review.
    lasting: ClassVar[tuple[str, ...]] = ()

    def begin(self, tuned: Tuned) -> Tuned:
        """The settings of a new chain."""
        return tuned

    def prepare(self, step: int, configuration: Snapshot, tuned: Tuned, notes: Notes) -> Tuned:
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
        self._comm, self._schedule, self._rules = comm, schedule, rules
        self._lasting = [rule for rule in rules if rule.lasting]
        self._tuned = Tuned()
        for rule in rules:
            self._tuned = rule.begin(self._tuned)
        self._notes: Notes = defaultdict(list, stored or {})
        if stored:
            self._tuned = Tuned.from_dict(stored["tuned"])
            del self._notes["tuned"]

    @property
    def schedule(self) -> Schedule:
        """As far as it is known."""
        return replace(self._schedule, extension=self._tuned.window.extension)

    def changes_weight(self, step: int) -> bool:
        """Whether the weight may be another in this step than in the one before."""
        return self.schedule.retunes(step) or bool(self._lasting and self.schedule.reviews(step))

    def state(self) -> dict[str, Any]:
        """What has been learnt, as plain values."""
        return {"tuned": self._tuned.as_dict(), **self._notes}

    def report(self) -> dict[str, Any]:
        """The settings in force, under the names of their input keys and of those keys' aliases."""
        values = {name: value for rule in self._rules for name, value in rule.report(self._tuned).items()}
        return values | {name.replace(".factors", ".flavours"): value for name, value in values.items()}

    def settings_for(self, step: int, configuration: Snapshot) -> Tuned:
        """The settings for a step that starts from `configuration`. Changes nothing."""
        tuned, is_frozen = self._tuned, step > self.schedule.frozen
        if is_frozen and not self.changes_weight(step):
            return tuned
        notes = self._notes.copy()  # Looking up a new table would add it.
        for rule in self._lasting if is_frozen else self._rules:
            tuned = rule.prepare(step, configuration, tuned, notes)
        return self._comm.broadcast(tuned)

    def learn(self, outcome: Outcome, tuned: Tuned) -> None:
        """Take in a step that ran with `tuned`. If this raises, nothing has changed."""
        is_frozen = outcome.step >= replace(self._schedule, extension=tuned.window.extension).frozen
        kept = [name for rule in self._lasting for name in rule.lasting] if is_frozen else self._notes
        notes: Notes = defaultdict(list, {name: list(self._notes.get(name, ())) for name in kept})
        for rule in self._lasting if is_frozen else self._rules:
            tuned = rule.learn(outcome, tuned, notes)
        self._tuned, self._notes = tuned if is_frozen else self._comm.broadcast(tuned), notes
