"""What locates a transition: the susceptibility and the Binder cumulant of an observable O.

With δ = O − ⟨O⟩ they are χ = V⟨δ²⟩ and B₄ = ⟨δ⁴⟩/⟨δ²⟩². V counts the sites that O is a mean over. B₄ is 3 for
a Gaussian distribution, and 1 for two sharp peaks of equal weight. All averages carry the phase.
"""

from collections.abc import Sequence
from math import comb, isfinite, prod
from typing import NamedTuple

import numpy as np

from parlqcd.analysis import gamma
from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.phase_averages import CLEAR_SIGNAL, SIGNAL, History

_LOST = "on some steps its power of the condensate was not measured, or was lost in rounding errors"
#: Two sharp peaks of equal weight give the least cumulant, 1, but for rounding.
_LEAST_CUMULANT = 1 - 1e-9


class Linearised(NamedTuple):
    """A function of averages, and each step's contribution to its error."""

    value: float
    fluctuations: np.ndarray

    @property
    def estimate(self) -> Estimate:
        return gamma.derived(self.value, self.fluctuations)


def fluctuations(history: History, size: Sequence[int], withheld: dict[str, str]) -> dict[str, Linearised]:
    """By names such as "plaquette_binder", on a lattice of `size`. `withheld` gains the others' reasons."""
    weight = history["phase"].real if "phase" in history else np.ones(len(history["plaquette"]))
    powers = {
        name: (values - values.mean()) ** np.arange(5)[:, None] * weight
        for name, values in (("plaquette", history["plaquette"]), ("polyakov_abs", abs(history["polyakov"])))
    }
    if "condensate_powers" in history:
        rows = history["condensate_powers"].real
        powers["condensate"] = rows[np.isfinite(rows[:, 0])].T
    found = {}
    for name, rows in powers.items():
        chi, binder, central = f"{name}_susceptibility", f"{name}_binder", _central(rows)
        if len(central) < 3:
            withheld[chi] = _LOST
            continue
        volume, (_, _, second, *higher) = prod(size[:3] if name == "polyakov_abs" else size), central
        spread = Linearised(volume * second.value, volume * second.fluctuations)
        # The trace of M⁻¹ is complex, and fixing B can make its disconnected part negative.
        if why := _doubt(spread.estimate, signed=name == "condensate"):
            withheld[chi] = why
        else:
            found[chi] = spread
        if len(higher) < 2:
            withheld[binder] = _LOST if len(rows) > 4 else "it needs measure.condensate_noises = 4 or more"
        elif why or not second.estimate.exceeds(0, CLEAR_SIGNAL):
            withheld[binder] = "it needs a susceptibility with a clear signal"
        elif why := _doubt((cumulant := _cumulant(second, higher[1])).estimate):
            withheld[binder] = why
        elif cumulant.value < _LEAST_CUMULANT:
            withheld[binder] = "noise has put it below 1, which no distribution allows"
        else:
            found[binder] = cumulant
    return found


def _cumulant(second: Linearised, fourth: Linearised) -> Linearised:
    ratio = fourth.value / second.value / second.value
    change = fourth.fluctuations / second.value - 2 * ratio * second.fluctuations
    return Linearised(ratio, change / second.value)


def _doubt(result: Estimate, signed: bool = False) -> str:
    """Why it means nothing, if that is so. Unless it is `signed`, its true value is positive."""
    if not (isfinite(result.value) and isfinite(result.error)):
        return "it or its error is not a finite number"
    return (
        "" if (abs(result.value) if signed else result.value) > SIGNAL * result.error else "it has no signal"
    )


def recentred(powers: np.ndarray, shift: float) -> np.ndarray:
    """The powers of O + shift from those of O, both as [k, ...]. One that is NaN spares the lower ones."""
    terms = ([comb(k, j) * shift ** (k - j) * powers[j] for j in range(k + 1)] for k in range(len(powers)))
    return np.array([np.sum(row, axis=0) for row in terms])


def _central(rows: np.ndarray) -> list[Linearised]:
    """⟨δ^k⟩ for k = 0, 1, ..., as far as O^k·weight in `rows`[k, step] is known on all steps."""
    rows = rows[np.logical_and.accumulate(np.isfinite(rows).all(axis=1))]
    if len(rows) < 3 or not rows.size:
        return []
    rows = rows / rows[0].mean()
    mean = rows[1].mean()
    about = recentred(rows, -mean)
    values = [float(np.mean(series)) for series in about]
    # The mean that δ is measured from has an error of its own.
    return [
        Linearised(value, series - value * about[0] - k * values[k - 1] * about[1])
        for k, (value, series) in enumerate(zip(values, about, strict=True))
    ]
