"""Finds the constants v_B that give each baryon number of a window the same share of the chain's time.

They are 1/⟨|R_B|⟩. Thermalization has drawn its fields with several earlier v_B, so the averages come from
the self-consistent equations of Ferrenberg and Swendsen. A B that the chain has yet to reach looks less
likely than it is, and gets too large a v_B, which then draws the chain there.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from parlqcd.sampling.dynamics.guide import Guide, shares_of

_ITERATIONS, _CONVERGED = 2000, 1e-4
#: ln v_B rises by at most this much more for each baryon than it did before. On fields of the dilute phase
#: the largest B have a μ_B/T far above their true one, and estimates there are very costly.
_STEEPER = 0.75


def next_slopes(rows: list[list[float]], earlier: list[float] | None) -> np.ndarray:
    """ln(v_{B+1}/v_B) after the `earlier` ln v_B. A field's row has each ln |R̂_B|, and then each share."""
    log_sizes, visits = np.split(np.array(rows), 2, axis=1)
    slopes = np.diff(flat_weights(log_sizes, visits.sum(axis=0)))
    return np.minimum(slopes, _STEEPER + (np.diff(earlier).max() if earlier else slopes[0] + _STEEPER))


def fit_window(
    model: Guide, loops: list[complex], rows: list[list[float]], slopes: Iterable[float]
) -> tuple[list[float], Guide, list[float]]:
    """ln v_B, the `model` with a term for each B, and ln Σ v_B |R̂_B| on the fields with these `loops`."""
    log_sizes, weights = np.split(np.array(rows), 2, axis=1)[0], np.cumsum([0.0, *slopes])
    model = replace(model, offsets=[0.0] * len(weights))
    bessels = np.array([np.subtract(model.log_terms(loop), 2 * model.slope * loop.real) for loop in loops])
    # What each Bessel function lacks, on the fields where its B matters.
    lacking = np.average(log_sizes - bessels, axis=0, weights=shares_of(log_sizes + weights) + 1e-300)
    model = replace(model, offsets=(weights + lacking).tolist())
    return weights.tolist(), model, _totals(log_sizes + weights)[:, 0].tolist()


def flat_weights(log_sizes: np.ndarray, visits: np.ndarray) -> np.ndarray:
    """−ln⟨|R_B|⟩, from ln |R_B| as [field, B], if `visits`[B] of the fields were drawn with |R_B|."""
    weights, log_visits = -log_sizes.mean(axis=0), np.log(visits + 1e-9)
    for _ in range(_ITERATIONS):
        averages = np.logaddexp.reduce(log_sizes - _totals(log_sizes + weights + log_visits), axis=0)
        weights, before = averages[0] - averages, weights
        if np.abs(weights - before).max() < _CONVERGED:
            break
    return weights


def _totals(logarithms: np.ndarray) -> np.ndarray:
    return np.logaddexp.reduce(logarithms, axis=1, keepdims=True)
