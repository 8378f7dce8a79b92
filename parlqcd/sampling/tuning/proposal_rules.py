"""Tunes the range of the rational approximation, and the share of the links that a heatbath redraws."""

from dataclasses import dataclass
from fractions import Fraction
from math import floor, log2
from typing import Any

from parlqcd.lattice.random import Purpose, Stream
from parlqcd.sampling.dynamics.hmc import HybridMonteCarlo
from parlqcd.sampling.snapshot import Snapshot
from parlqcd.sampling.tuned import Schedule, Tuned
from parlqcd.sampling.tuning.trajectory_rule import AcceptanceModel, Test, chance
from parlqcd.sampling.tuning.tuner import Notes, Outcome, Rule, Table

#: The range reaches this far below every eigenvalue seen. Its degree grows only as the logarithm of this.
_MARGIN, _SINGULAR = 100, 1e-12
#: A random walk is fastest at an acceptance of 0.23, and hardly slower at this one, which sticks less.
_ACCEPTANCE = 0.4
#: Links in the first proposal, and the fewest in any.
_FIRST_LINKS, _FEWEST_LINKS = 200, 4
_TESTS = Table("shares", Test)


@dataclass(frozen=True)
class RangeRule(Rule):
    """The range covers the spectrum of every root on every field of the thermalization."""

    hmc: HybridMonteCarlo
    given: float | None
    seed: int

    def prepare(self, step: int, configuration: Snapshot, tuned: Tuned, notes: Notes) -> Tuned:
        self.hmc.place(configuration)
        stream = Stream(self.seed, Purpose.SPECTRUM, step)
        rooted = [quark for quark in self.hmc.quarks if quark.root]
        wanted = min(quark.least or quark.lowest_eigenvalue(stream) / _MARGIN for quark in rooted)
        return tuned.but(lowest=min(tuned.proposal.lowest or 1.0, 2.0 ** floor(log2(max(wanted, _SINGULAR)))))

    def report(self, tuned: Tuned) -> dict[str, Any]:
        lowest = self.given or tuned.proposal.lowest
        return {"rhmc.lowest": lowest} if lowest else {}


@dataclass(frozen=True)
class ShareRule(Rule):
    """The share follows the weight's test, whose log ratio has a spread ∝ √share."""

    given: float | None
    volume: int
    schedule: Schedule

    def prepare(self, step: int, configuration: Snapshot, tuned: Tuned, notes: Notes) -> Tuned:
        if tuned.proposal.share or not self.schedule.weighted(step):
            return tuned
        return tuned.but(share=self.given or min(1.0, _FIRST_LINKS / (4 * self.volume)))

    def learn(self, outcome: Outcome, tuned: Tuned, notes: Notes) -> Tuned:
        if self.given or not (before := tuned.proposal.share):
            return tuned
        _TESTS.add(notes, Test(before, chance(outcome.log_ratios[Purpose.GAUGE_TEST])))
        model = AcceptanceModel(0.5, _TESTS.rows(notes, Fraction(3, 10)))
        share = min(2 * before, max(before / 2, model.size_for(_ACCEPTANCE)))
        return tuned.but(share=min(1.0, max(share, _FEWEST_LINKS / (4 * self.volume))))

    def report(self, tuned: Tuned) -> dict[str, Any]:
        return {"heatbath.share": tuned.proposal.share} if tuned.proposal.share else {}
