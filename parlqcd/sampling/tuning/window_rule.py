"""Tunes the weights of a window, makes thermalization last until they are even, and mends them later."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import log
from typing import Any

import numpy as np

from parlqcd.sampling.dynamics.guide import Guide, shares_of
from parlqcd.sampling.snapshot import Snapshot
from parlqcd.sampling.tuned import FREE, Schedule, Tuned
from parlqcd.sampling.tuning import window_search
from parlqcd.sampling.tuning.projection_rule import ProjectionRule, Sample
from parlqcd.sampling.tuning.tuner import Notes, Outcome
from parlqcd.sampling.tuning.window_evidence import FIELDS, SETS, STRIDE, Evidence, Weights, note
from parlqcd.sampling.weights.projection import Projected

#: Gives the tuner's state of each other chain with the same window. Only rank 0 calls it.
Replicas = Callable[[], Sequence[dict[str, Any]]]

#: ln v_B rises by at most this much more for each baryon than it did before. On fields of the dilute phase
#: the largest B have a μ_B/T far above their true one, and estimates there are very costly.
_STEEPER = 0.75
#: What the first guide adds to β, so that a confined phase does not outlive the steps without a weight.
_HOTTER = 0.05
#: A shorter thermalization is meant to be quick, and is not extended. Any other grows at most so many times.
_EXTENDED_FROM, _LONGEST = 100, 100
#: In this share of a stretch the field has yet to follow the umbrella. Counting it cost 4 in ln v_B on 4⁴.
_LAG = 0.3
#: The free chain's weights are reviewed after so many steps, or after a quarter of those so far.
_FREE_STRETCH = 50
#: Measured steps get new weights if a B has less than this part of an even share, which is twice what earns a
#: warning, or if the histogram of the plaquette dips by this logarithm more than the lift makes up for.
_UNEVEN, _UNFILLED = 0.4, 1.5
#: The guide is fitted to so many fields, and the weights to those of so many other replicas.
_GUIDE_FIELDS, _MOST_REPLICAS = 300, 3


@dataclass(frozen=True)
class WindowRule(ProjectionRule):
    """The `ProjectionRule` of a window. Its guide has a term for each B."""

    replicas: Replicas | None = None
    lasting = FIELDS, SETS, STRIDE

    def begin(self, tuned: Tuned) -> Tuned:
        # The chain begins at the dense end. Weights that are even on dilute fields would hold it at the
        # largest B in the wrong phase, where the guide is so poor that it hardly moves.
        quark_number, volume = 3 * self.projection.parameters.largest, self.projection.layout.lattice.volume
        return tuned.but(
            guide=replace(self.bessel_model([]), quark_number=quark_number, stiffness=_HOTTER * 6 * volume)
        )

    def prepare(self, step: int, configuration: Snapshot, tuned: Tuned, notes: Notes) -> Tuned:
        schedule, comm = tuned.schedule(self.chain), self.projection.layout.lattice.comm
        if step > schedule.frozen:
            return comm.on_root(self._mended, step, tuned, notes)
        if not schedule.retunes(step):
            return tuned
        own = Evidence.of([notes], self._since(tuned))
        tuned = self.calibrated(step, configuration, tuned, _guide_rows(own) if own else [])
        if not own:
            first = self.projection.on(configuration, tuned.but(centre=0.0))(0)
            row = [step, *_row(first, configuration)]
            own = Evidence(np.array([row]), [Weights((-first.log_sizes).tolist())], np.ones(1, int))
        return comm.on_root(self._retuned, step, tuned, notes, own)

    def learn(self, outcome: Outcome, tuned: Tuned, notes: Notes) -> Tuned:
        schedule = tuned.schedule(self.chain)
        is_lagging = (
            tuned.window.is_sweeping and schedule.frozen - outcome.step > (1 - _LAG) * schedule.interval
        )
        if (estimate := outcome.estimates.get(self.projection)) and tuned.window.weights and not is_lagging:
            row = _row(estimate, outcome.configuration)
            note(notes, outcome.step, Weights(tuned.window.weights, tuned.window.lift), row)
        return tuned

    def report(self, tuned: Tuned) -> dict[str, Any]:
        values = super().report(tuned)
        if tuned.window.weights:
            values["projection.slopes"] = np.diff(tuned.window.weights).tolist()
        height = max(tuned.window.lift.heights) if tuned.window.lift and not tuned.window.is_sweeping else 0.0
        return values | {
            "window.lift": height,
            "window.learning": tuned.window.extension,
            "window.mended": tuned.window.mended,
        }

    def _retuned(self, step: int, tuned: Tuned, notes: Notes, own: Evidence) -> Tuned:
        if step < tuned.schedule(self.chain).frozen or self.chain.thermalization < _EXTENDED_FROM:
            weights = self._limited(own.even(None), tuned)
        else:
            tuned, weights, own = self._searched(step, tuned, notes, own)
        guide = self._guide(own, weights.constants)
        return tuned.but(weights=list(weights.constants), lift=weights.lift, centre=guide.centre, guide=guide)

    def _searched(
        self, step: int, tuned: Tuned, notes: Notes, own: Evidence
    ) -> tuple[Tuned, Weights, Evidence]:
        """The next stretch of the search, if any, its weights, and what they rest on."""
        volume, interval = self.projection.layout.lattice.volume, Schedule(self.chain.thermalization).interval
        if not (search := tuned.window.search):
            sweeps = self.projection.parameters.lift and not self._others()
            search = window_search.begun(step, float(own.plaquettes[-interval:].mean()), volume, sweeps)
        elif search.stage < FREE:
            stretch, sweep = (Evidence.of([notes], since) for since in (step - interval, search.since))
            search = window_search.swept(search, step, stretch, sweep or own, volume)
        tuned, is_over = (
            tuned.but(search=search),
            tuned.window.extension >= _LONGEST * self.chain.thermalization,
        )
        if search.stage < FREE and not is_over:
            weights = window_search.dragging(search, self._limited(own.even(None), tuned))
            return tuned.but(extension=tuned.window.extension + interval), weights, own
        known = Evidence.of([notes, *self._others()], self._since(tuned)) or own
        used, free = (
            Weights(tuned.window.weights or [], tuned.window.lift),
            Evidence.of([notes], search.since),
        )
        if not (is_over or window_search.is_settled(free, known, used, bool(self._given))):
            tuned = tuned.but(
                extension=tuned.window.extension + max(_FREE_STRETCH, (step - search.since) // 4)
            )
        return tuned.but(search=replace(search, stage=FREE)), self._best(known, tuned), known

    def _mended(self, step: int, tuned: Tuned, notes: Notes) -> Tuned:
        """With new weights if need be, and a new guide: a short search fits it to one phase, or to none.

        The centre factor stays, since the analysis takes it out.
        """
        since = self._since(tuned) if tuned.window.search else tuned.schedule(self.chain).frozen
        known = Evidence.of([notes, *self._others()], since)
        if not (known and tuned.window.weights and tuned.projection.guide) or len(known.rows) < _FREE_STRETCH:
            return tuned
        used, best = Weights(tuned.window.weights, tuned.window.lift), self._best(known, tuned)
        uneven = not self._given and known.log_times(used).min() < log(_UNEVEN)
        lacking = best.log_lifts(known.plaquettes) - used.log_lifts(known.plaquettes)  # up to a constant
        centre = tuned.projection.guide.centre
        if uneven or np.ptp(lacking) > _UNFILLED:
            mended = [*tuned.window.mended, step - tuned.window.extension - self.chain.thermalization]
            tuned, used = tuned.but(weights=list(best.constants), lift=best.lift, mended=mended), best
        return tuned.but(guide=replace(self._guide(known, used.constants), centre=centre))

    def _best(self, known: Evidence, tuned: Tuned) -> Weights:
        if not self.projection.parameters.lift:
            return self._limited(known.even(None), tuned)
        volume = self.projection.layout.lattice.volume
        width = window_search.phase_width(float(known.plaquettes.mean()), volume)
        return self._limited(known.lifted(width, self._given), tuned)

    @property
    def _given(self) -> list[float] | None:
        """The ln v_B that the input has."""
        slopes = self.projection.parameters.slopes
        return np.cumsum([0.0, *slopes]).tolist() if slopes else None

    def _limited(self, weights: Weights, tuned: Tuned) -> Weights:
        slopes = np.diff(weights.constants)
        steepest = _STEEPER + (
            np.diff(tuned.window.weights).max() if tuned.window.weights else slopes[0] + _STEEPER
        )
        return Weights(self._given or np.cumsum([0.0, *np.minimum(slopes, steepest)]).tolist(), weights.lift)

    def _since(self, tuned: Tuned) -> int:
        """The first step that counts. Those of the usual tuning are furthest from equilibrium."""
        return (
            Schedule(self.chain.thermalization).frozen
            if tuned.window.search and tuned.window.search.stage
            else 0
        )

    def _others(self) -> list[dict[str, Any]]:
        """The notes of the replicas that have finished their sweeps, and have made the most steps."""
        states = self.replicas() if self.replicas and self.chain.thermalization >= _EXTENDED_FROM else ()
        ready = [one for one in states if (one["tuned"].get("search") or {}).get("stage") == FREE]
        return sorted(ready, key=lambda one: -one[FIELDS][-1][0])[:_MOST_REPLICAS]

    def _guide(self, known: Evidence, constants: Sequence[float]) -> Guide:
        rows, log_sizes = _guide_rows(known), _spread(known.log_sizes)
        model = replace(self.bessel_model(rows), offsets=[0.0] * len(constants))
        loops = [row.loop for row in rows]
        bessels = np.array(
            [np.subtract(model.log_terms(loop), 2 * model.slope * loop.real) for loop in loops]
        )
        # What each Bessel function lacks, on the fields where its B matters.
        lacking = np.average(log_sizes - bessels, axis=0, weights=shares_of(log_sizes + constants) + 1e-300)
        totals = np.logaddexp.reduce(log_sizes + constants, axis=1)
        model = replace(model, offsets=(constants + lacking).tolist())
        return self.fitted_model(
            model, [row._replace(log_weight=total) for row, total in zip(rows, totals, strict=True)]
        )


def _spread(rows: np.ndarray) -> np.ndarray:
    return rows[:: 1 + len(rows) // _GUIDE_FIELDS]


def _row(estimate: Projected, field: Snapshot) -> list[float]:
    """A `Sample` that goes on with ln |R̂_B| of the further baryon numbers."""
    return [*Sample.of(estimate, field), *estimate.log_sizes[1:].tolist()]


def _guide_rows(known: Evidence) -> list[Sample]:
    return [Sample(*row[1 : 1 + len(Sample._fields)]) for row in _spread(known.rows).tolist()]
