"""Averages of whole arrays, and functions of them, with each step's contribution to their errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from parlqcd.analysis import gamma
from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.phase_averages import SIGNAL

#: A derivative is taken over this share of an average's error.
_DIFFERENCE = 0.05


@dataclass(frozen=True)
class Averages:
    """An array of `values`, and the `fluctuations` [step, ...] of `gamma.derived` on the measured `steps`."""

    values: np.ndarray
    fluctuations: np.ndarray
    steps: np.ndarray
    slow_share: float = field(default_factory=gamma.slow_share)

    def __getitem__(self, index: Any) -> "Averages":
        return replace(self, values=np.asarray(self.values[index]), fluctuations=self.fluctuations[:, index])

    @property
    def estimates(self) -> list[Estimate]:
        """One for each element, in a flat list."""
        columns = self.fluctuations.reshape(len(self.steps), -1).T
        with gamma.with_slow_mode(self.slow_share):
            found = map(gamma.derived, self.values.ravel().tolist(), columns)
            return [gamma.in_steps(one, self.steps) for one in found]

    def as_json(self) -> dict[str, Any]:
        """`value`, `error` and `tau_int`, each in the shape of the array, with null for an unknown number."""
        rows = [one.as_json() for one in self.estimates]
        return {
            name: np.reshape(np.array([row[name] for row in rows], object), self.values.shape).tolist()
            for name in ("value", "error", "tau_int")
        }


def averages_of(products: Sequence[np.ndarray], phase: np.ndarray) -> list[Averages] | None:
    """⟨Re(O·phase)⟩/⟨Re phase⟩ for each array [step, ...] of O·phase, over the steps where it is not NaN.

    All get the same `steps`: those on which any has a value. None if the phase has no signal on them.
    """
    known = [~np.isnan(column) for column in products]
    present = [mask.reshape(len(mask), -1).any(axis=1) for mask in known]
    if not all(mask.any() and gamma.mean(phase.real[mask]).exceeds(0, SIGNAL) for mask in present):
        return None
    steps, found = np.flatnonzero(np.any(present, axis=0)), []
    for column, mask in zip(products, known, strict=True):
        values, weights = np.where(mask, column.real, 0)[steps], (mask.T * phase.real).T[steps]
        with np.errstate(all="ignore"):
            means = np.asarray(values.sum(axis=0) / weights.sum(axis=0))
            found.append(Averages(means, (values - means * weights) / weights.mean(axis=0), steps))
    return found


def average_of(values: np.ndarray, phase: np.ndarray) -> Averages | None:
    """The same for one array of O itself."""
    found = averages_of([(values.T * phase).T], phase)
    return found[0] if found else None


def function_of(function: Callable[..., Any], arguments: Sequence[Averages]) -> Averages:
    """The `function` of averages over the same steps. Its derivatives are found by central differences."""

    def evaluated(place: int = 0, index: tuple[int, ...] = (), change: float = 0.0) -> np.ndarray:
        values = [one.values.copy() for one in arguments]
        values[place][index] += change
        with np.errstate(all="ignore"):
            return np.asarray(function(*(one[()] for one in values)), float)

    result, steps = evaluated(), arguments[0].steps
    total = np.zeros((len(steps), *result.shape))
    for place, argument in enumerate(arguments):
        for index in np.ndindex(argument.values.shape):
            series = argument.fluctuations[:, *index]
            change = max(
                _DIFFERENCE * series.std() / len(steps) ** 0.5, 1e-9 * abs(argument.values.item(*index))
            )
            if series.std() > 0:
                slope = (evaluated(place, index, change) - evaluated(place, index, -change)) / (2 * change)
                total += np.multiply.outer(series, slope)
    return replace(arguments[0], values=result, fluctuations=total)
