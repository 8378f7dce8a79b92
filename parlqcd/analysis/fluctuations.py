"""What locates a transition: the susceptibility and the Binder cumulant of an observable O.

With δ = O − ⟨O⟩ they are χ = V⟨δ²⟩ and B₄ = ⟨δ⁴⟩/⟨δ²⟩². V counts the sites that O is a mean over. B₄ is 3 for
a Gaussian distribution, and 1 for two sharp peaks of equal weight. All averages carry the phase.
"""

from collections.abc import Sequence
from math import comb, prod
from typing import NamedTuple

import numpy as np

from parlqcd.analysis import gamma
from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.phase_averages import SIGNAL, History

_LOST = "on some steps its power of the condensate was not measured, or was lost in rounding errors"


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
        found[chi] = Linearised(volume * second.value, volume * second.fluctuations)
        if len(higher) < 2:
            withheld[binder] = _LOST if len(rows) > 4 else "it needs measure.condensate_noises = 4 or more"
        elif not second.estimate.exceeds(0, SIGNAL):
            withheld[binder] = "the susceptibility has no signal"
        else:
            ratio, fourth = higher[1].value / second.value**2, higher[1].fluctuations
            found[binder] = Linearised(
                ratio, fourth / second.value**2 - 2 * ratio * second.fluctuations / second.value
            )
    return found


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
