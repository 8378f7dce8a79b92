"""Tunes the determinant's shifts and its series, from a fit of x to the plaquette."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import ceil, e
from typing import Any, NamedTuple

import numpy as np

from parlqcd.dirac.quark import plaquette_coupling
from parlqcd.sampling.snapshot import Snapshot
from parlqcd.sampling.tuned import Schedule, SeriesSize, Tuned
from parlqcd.sampling.tuning.tuner import Notes, Outcome, Rule, Table, columns
from parlqcd.sampling.weights.determinant import Determinant
from parlqcd.trlog.stochastic_series import LongSeries

#: The variance of ln R̂ to aim for. It gives a noise acceptance near 0.75.
_VARIANCE = 0.2
#: Limits on the work of one estimate. A chain that reaches an upper one has a larger variance instead.
_FACTORS, _TERMS, _MOST_NOISES = (3, 10_000), (4, 48), 20_000
#: Noises that measure x while the weight does not act yet.
_TRIAL_NOISES = 8
#: Δβ is at most this multiple of its value for heavy quarks.
_MOST = 8


class Exponent(NamedTuple):
    """A field's sum of plaquettes 6V·p, its x, and the variance of x from one noise."""

    plaquettes: float
    x: float
    variance: float


_EXPONENTS = Table("exponents", Exponent)


@dataclass(frozen=True)
class DeterminantRule(Rule):
    """Δβ is the slope of x in the plaquette, at which the proposal alone has about the right plaquette.

    So it follows the fit from the first steps on, and the weight starts near its own equilibrium.
    """

    determinant: Determinant
    schedule: Schedule

    def begin(self, tuned: Tuned) -> Tuned:
        return tuned.but(beta_shift=self._beta_shift([]))

    def prepare(self, step: int, configuration: Snapshot, tuned: Tuned, notes: Notes) -> Tuned:
        given = self.determinant.parameters
        if self.schedule.weighted(step) and not self.schedule.retunes(step):
            return tuned
        tuned = tuned.but(beta_shift=self._beta_shift(_EXPONENTS.rows(notes, Fraction(1, 4))))
        if not self.schedule.weighted(step):
            return tuned
        seen = columns(_EXPONENTS.rows(notes, Fraction(1, 2)) or [self._observe(configuration, step)])
        y = seen.x - tuned.determinant.beta_shift * seen.plaquettes
        shift = float(y[len(y) // 2 :].mean()) if given.shift is None else given.shift
        tuned, noise = tuned.but(shift=shift), float(seen.variance.mean())
        if not self.determinant.noisy:
            return tuned
        if given.pilots and not given.factors:
            return tuned.but(series=_long_series(noise, given.pilots))
        # Enough factors for their noises to average, and without pilots, for y/N to stay well below 1.
        needed = max(noise / _VARIANCE / (e - 1), 4 * np.sqrt(np.mean((y - shift) ** 2)))
        return tuned.but(factors=given.factors or ceil(np.clip(needed, *_FACTORS)))

    def learn(self, outcome: Outcome, tuned: Tuned, notes: Notes) -> Tuned:
        if not self.schedule.forced(outcome.step):
            estimate = outcome.estimates.get(self.determinant)
            samples = estimate.samples if estimate else None
            _EXPONENTS.add(notes, self._observe(outcome.configuration, outcome.step, samples))
        return tuned

    def report(self, tuned: Tuned) -> dict[str, Any]:
        values = {name: getattr(tuned.determinant, name) for name in ("beta_shift", "shift", "factors")}
        if size := tuned.determinant.series:
            values |= {"factors": 1, "noises": size.terms * size.each, "pilots": size.pilots}
        return {f"determinant.{name}": value for name, value in values.items() if value is not None}

    def _observe(self, configuration: Snapshot, step: int, x: np.ndarray | None = None) -> Exponent:
        x = self.determinant.sample(configuration, step, _TRIAL_NOISES) if x is None else x
        plaquettes = 6 * self.determinant.layout.lattice.volume * configuration.plaquette
        return Exponent(plaquettes, float(x.mean()), float(x.var(ddof=len(x) > 1)))

    def _beta_shift(self, rows: Sequence[Exponent]) -> float:
        """The least-squares slope. Its value for heavy quarks counts as one more field."""
        if (given := self.determinant.parameters.beta_shift) is not None:
            return given
        leading = plaquette_coupling(self.determinant.quarks)
        typical = self.determinant.layout.lattice.volume / 3  # the variance of 6V·plaquette at β = 0
        seen = columns(rows or [Exponent(0, 0, 0)])
        plaquettes, x = seen.plaquettes - seen.plaquettes.mean(), seen.x - seen.x.mean()
        slope = (plaquettes @ x + leading * typical) / (plaquettes @ plaquettes + typical)
        return float(np.median([0, slope, _MOST * leading]))


def _long_series(variance: float, pilots: int) -> SeriesSize:
    """With at least these `pilots`, if one noise has this `variance`."""
    needed = min(variance / _VARIANCE, _MOST_NOISES)
    each = max(1, ceil(needed / _TERMS[1]))
    terms = max(_TERMS[0], ceil(needed / each))
    return SeriesSize(terms, each, max(pilots, LongSeries(terms).pilots(variance)))
