"""Tunes the determinant's shifts and its series, from a fit of x to the plaquette."""

from dataclasses import dataclass, replace
from math import ceil, e
from typing import Any

import numpy as np

from parlqcd.dirac.quark import plaquette_coupling
from parlqcd.sampling.snapshot import Snapshot
from parlqcd.sampling.tuned import Schedule, Tuned
from parlqcd.sampling.tuning.tuner import Notes, Outcome, Rule, remember
from parlqcd.sampling.weights.determinant import Determinant
from parlqcd.trlog.stochastic_series import pilots_for

#: The variance of ln R̂ to aim for. It gives a noise acceptance near 0.75.
_VARIANCE = 0.2
#: Limits on the work of one estimate. A chain that reaches an upper one has a larger variance instead.
_FLAVOURS, _TERMS, _MOST_NOISES = (3, 10_000), (4, 48), 20_000
#: Noises that measure x while the weight does not act yet.
_TRIAL_NOISES = 8
#: Δβ is at most this multiple of its value for heavy quarks.
_MOST = 8


@dataclass(frozen=True)
class DeterminantRule(Rule):
    """Δβ is the slope of x in the plaquette, at which the proposal alone has about the right plaquette.

    So it follows the fit from the first steps on, and the weight starts near its own equilibrium.
    """

    determinant: Determinant
    schedule: Schedule

    def begin(self, tuned: Tuned) -> Tuned:
        return replace(tuned, beta_shift=self._beta_shift([]))

    def prepare(self, step: int, configuration: Snapshot, tuned: Tuned, notes: Notes) -> Tuned:
        rows, given = notes["exponents"], self.determinant.parameters
        if self.schedule.weighted(step) and not self.schedule.retunes(step):
            return tuned
        tuned = replace(tuned, beta_shift=self._beta_shift(rows[len(rows) // 4 :]))
        if not self.schedule.weighted(step):
            return tuned
        action, x, variance = np.transpose(rows[len(rows) // 2 :] or [self._observe(configuration, step)])
        y = x - tuned.beta_shift * action
        shift = float(y[len(y) // 2 :].mean()) if given.shift is None else given.shift
        tuned, noise = replace(tuned, shift=shift), float(np.mean(variance))
        if not self.determinant.noisy:
            return tuned
        if given.pilots and not given.flavours:
            return replace(tuned, series=_long_series(noise, given.pilots))
        # Enough flavours for their noises to average, and without pilots, for y/N to stay well below 1.
        needed = max(noise / _VARIANCE / (e - 1), 4 * np.sqrt(np.mean((y - shift) ** 2)))
        return replace(tuned, flavours=given.flavours or ceil(np.clip(needed, *_FLAVOURS)))

    def learn(self, outcome: Outcome, tuned: Tuned, notes: Notes) -> Tuned:
        if not self.schedule.forced(outcome.step):
            estimate = outcome.estimates.get(self.determinant)
            samples = estimate.samples if estimate else None
            remember(notes["exponents"], *self._observe(outcome.configuration, outcome.step, samples))
        return tuned

    def report(self, tuned: Tuned) -> dict[str, Any]:
        values = {name: getattr(tuned, name) for name in ("beta_shift", "shift", "flavours")}
        if tuned.series:
            terms, each, pilots = tuned.series
            values |= {"flavours": 1, "noises": terms * each, "pilots": pilots}
        return {f"determinant.{name}": value for name, value in values.items() if value is not None}

    def _observe(self, configuration: Snapshot, step: int, x: np.ndarray | None = None) -> list[float]:
        """6V·plaquette, x, and the variance of one noise."""
        x = self.determinant.sample(configuration, step, _TRIAL_NOISES) if x is None else x
        plaquettes = 6 * self.determinant.layout.lattice.volume * configuration.plaquette
        return [plaquettes, float(x.mean()), float(x.var(ddof=len(x) > 1))]

    def _beta_shift(self, rows: list[list[float]]) -> float:
        """The least-squares slope. Its value for heavy quarks counts as one more field."""
        if (given := self.determinant.parameters.beta_shift) is not None:
            return given
        leading = plaquette_coupling(self.determinant.quarks)
        typical = self.determinant.layout.lattice.volume / 3  # the variance of 6V·plaquette at β = 0
        action, x, _ = (np.array(rows) - np.mean(rows, axis=0)).T if rows else np.zeros((3, 1))
        slope = (action @ x + leading * typical) / (action @ action + typical)
        return float(np.median([0, slope, _MOST * leading]))


def _long_series(variance: float, pilots: int) -> list[int]:
    """Its terms, the noises in each, and at least these `pilots`, if one noise has this `variance`."""
    needed = min(variance / _VARIANCE, _MOST_NOISES)
    each = max(1, ceil(needed / _TERMS[1]))
    terms = max(_TERMS[0], ceil(needed / each))
    return [terms, each, max(pilots, pilots_for(variance, terms))]
