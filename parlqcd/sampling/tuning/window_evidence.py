"""What the steps of a window's chain say about its weights, whichever weights they were made with.

Each set of weights is an ensemble. The multi-histogram method of Ferrenberg and Swendsen joins them, so that
every step tells of every B, and of its plaquette under any lift.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from parlqcd.sampling.dynamics.guide import shares_of
from parlqcd.sampling.lift import Lift

#: The names of the notes: a row for each kept step, one for each set of weights, and the steps' spacing.
FIELDS, SETS, STRIDE = "window_fields", "window_sets", "window_stride"
#: The columns of a field's row that come before each ln |R̂_B|: its step, P and h₁, and the plaquette.
_LEADING = 6
#: With more fields than this, every other one is dropped. The slow mode makes neighbours alike anyway.
_MOST_FIELDS = 1000
#: A dip of the plaquette's histogram that is shallower than this, in its logarithm, can be noise.
_SHALLOW = 0.7
_ITERATIONS, _CONVERGED = 200, 1e-6

Tables = Mapping[str, list[list[float]]]


class Weights(NamedTuple):
    """ln v_B for each baryon number, and the function of the plaquette."""

    constants: Sequence[float]
    lift: Lift | None = None

    def log_terms(self, log_sizes: np.ndarray, plaquettes: np.ndarray) -> np.ndarray:
        """[field, B]: the logarithms of the terms of the chain's weight."""
        return log_sizes + self.constants + self.log_lifts(plaquettes)[:, None]

    def log_lifts(self, plaquettes: np.ndarray) -> np.ndarray:
        """L at these plaquettes."""
        return np.array([self.lift.value(one) if self.lift else 0.0 for one in plaquettes.tolist()])


def note(notes: dict[str, list[list[float]]], step: int, weights: Weights, field: Sequence[float]) -> None:
    """Add a step that was made with these `weights`. `field` has the columns that follow the step."""
    lift = [weights.lift.start, weights.lift.spacing, *weights.lift.heights] if weights.lift else []
    sets, fields = notes.get(SETS, []), notes.get(FIELDS, [])
    if not sets or sets[-1][1:] != [*weights.constants, *lift]:
        notes[SETS] = [*sets, [step, *weights.constants, *lift]]
    ((stride,),) = notes.get(STRIDE) or [[1]]
    if step % stride == 0:
        fields = [*fields, [step, *(float(f"{number:.8g}") for number in field)]]
        if len(fields) > _MOST_FIELDS:
            notes[STRIDE], fields = [[2 * stride]], [row for row in fields if row[0] % (2 * stride) == 0]
        notes[FIELDS] = fields


@dataclass(frozen=True)
class Evidence:
    """The `rows` of some fields, and the `sets` of weights that have drawn `counts` of them each."""

    rows: np.ndarray
    sets: Sequence[Weights]
    counts: np.ndarray

    @classmethod
    def of(cls, chains: Sequence[Tables], since: int = 0) -> "Evidence | None":
        """From the notes of one chain or of several, without the steps before `since`."""
        tables, sets, counts = [], list[Weights](), list[int]()
        for notes in chains:
            if not len(rows := np.array([row for row in notes.get(FIELDS, ()) if row[0] >= since])):
                continue
            tables.append(rows)
            size, firsts = rows.shape[1] - _LEADING, [row[0] for row in notes[SETS]]
            places = np.searchsorted(firsts, rows[:, 0], side="right") - 1
            for place, count in zip(*np.unique(places, return_counts=True), strict=True):
                constants, lift = notes[SETS][place][1 : size + 1], notes[SETS][place][size + 1 :]
                sets.append(Weights(constants, Lift(lift[0], lift[1], lift[2:]) if lift else None))
                counts.append(count)
        return cls(np.concatenate(tables), sets, np.array(counts)) if tables else None

    @property
    def plaquettes(self) -> np.ndarray:
        return self.rows[:, _LEADING - 1]

    @property
    def log_sizes(self) -> np.ndarray:
        """ln |R̂_B| as [field, B]."""
        return self.rows[:, _LEADING:]

    @property
    def shares(self) -> np.ndarray:
        """Each B's share of each step, as [field, B]."""
        return shares_of(
            self.log_sizes + np.repeat([one.constants for one in self.sets], self.counts, axis=0)
        )

    def log_times(self, weights: Weights) -> np.ndarray:
        """The logarithm of the time that these weights would give each B, over an even share."""
        times = _log_sum(self._log_terms(weights), 0)
        return times - _log_sum(times, 0) + np.log(len(times))

    def even(self, lift: Lift | None) -> Weights:
        """The weights with this lift that give each B the same time."""
        times = self.log_times(Weights([0.0] * self.log_sizes.shape[1], lift))
        return Weights((times[0] - times).tolist(), lift)

    def lifted(self, width: float, constants: Sequence[float] | None = None) -> Weights:
        """Even weights whose lift fills the dips of the plaquette's histogram. `width` is that of one phase.

        Each depends on the other. Three rounds settle them, or the lift alone if the `constants` are given.
        """
        weights = Weights(constants) if constants else self.even(None)
        for _ in range(3):
            lift = self.filling(weights, width)
            weights = Weights(constants, lift) if constants else self.even(lift)
        lift = weights.lift
        if lift and max(lift.heights) > _SHALLOW:
            return weights
        return Weights(constants) if constants else self.even(None)

    def filling(self, weights: Weights, width: float) -> Lift | None:
        """What raises the logarithm of the plaquette's histogram to its concave hull, under their constants.

        The histogram is smoothed under their lift, where it is nearly flat and smoothing does not blur it.
        """
        log_weights, plaquettes, spacing = _log_sum(self._log_terms(weights), 1), self.plaquettes, width / 2
        order, tail = np.argsort(plaquettes), 0.25 / self.log_sizes.shape[1]
        below = np.cumsum(np.exp(log_weights - _log_sum(log_weights, 0))[order])
        low, high = plaquettes[order][np.searchsorted(below[:-1], [tail, 1 - tail])]
        if len(knots := np.arange(low, high + spacing, spacing)) < 3:
            return None
        smoothed = _log_sum(log_weights - ((knots[:, None] - plaquettes) / spacing) ** 2 / 2, 1)
        histogram = smoothed - weights.log_lifts(knots)
        return Lift(float(low), spacing, np.round(_concave_hull(histogram) - histogram, 3).tolist())

    def _log_terms(self, weights: Weights) -> np.ndarray:
        return weights.log_terms(self.log_sizes, self.plaquettes) - self._log_density[:, None]

    @cached_property
    def _log_density(self) -> np.ndarray:
        """That with which all sets together have drawn each field."""
        log_weights = np.array([_log_sum(s.log_terms(self.log_sizes, self.plaquettes), 1) for s in self.sets])
        return _log_sum(log_weights + log_rates(log_weights, self.counts)[:, None], 0)


def log_rates(log_weights: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """ln(n_k/Z_k) up to a constant, if `counts` n_k of the fields were drawn with `log_weights`[k, field].

    They minimise a convex function. Newton's step is fast near that minimum, and the self-consistent one is
    safe far from it, so each round takes the better of the two.
    """

    def cost(rates: np.ndarray) -> float:
        return float(_log_sum(log_weights + rates[:, None], 0).sum() - counts @ rates)

    rates = np.log(counts) - log_weights.max(axis=1)
    for _ in range(_ITERATIONS):
        terms = log_weights + rates[:, None]
        terms -= _log_sum(terms, 0)
        log_drawn, shares = _log_sum(terms, 1), np.exp(terms)
        if np.abs(safe := np.log(counts) - log_drawn).max() < _CONVERGED:
            break
        drawn = np.exp(log_drawn)
        newton = np.linalg.solve(np.diag(drawn + 1e-9) - shares @ shares.T, counts - drawn)
        rates = min((rates + step for step in (safe, newton, newton / max(1, np.ptp(newton)))), key=cost)
    return rates


def _concave_hull(values: np.ndarray) -> np.ndarray:
    """The least concave sequence that lies above them."""
    from scipy.optimize import isotonic_regression

    return values[0] + np.cumsum([0.0, *isotonic_regression(np.diff(values), increasing=False).x])


def _log_sum(logarithms: np.ndarray, axis: int) -> np.ndarray:
    largest = logarithms.max(axis=axis, keepdims=True)
    return np.log(np.exp(logarithms - largest).sum(axis=axis)) + largest.squeeze(axis)
