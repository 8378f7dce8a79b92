"""The further steps of thermalization in which a window learns its weights (see docs/windows.md).

A chain that waits for a crossing between two phases learns slowly, and may never find the second. So an
umbrella first drags the plaquette up, down and perhaps up again, each time until the field pulls back harder
than a metastable phase could. The chain then runs free, until it has made round trips with even weights.
"""

from dataclasses import replace
from math import sqrt

import numpy as np

from parlqcd.sampling.lift import umbrella
from parlqcd.sampling.round_trips import crossings
from parlqcd.sampling.tuned import DOWN, FREE, UP, Search
from parlqcd.sampling.tuning.window_evidence import Evidence, Weights

#: The umbrella's width over that of one phase. It outweighs the curvature of a barrier, which on 4⁴ is 0.7.
_UMBRELLA = sqrt(0.5)
#: A sweep ends where the field pulls back like this change of β, and like one phase so many widths from its
#: peak. The barrier of `example first-order` pulls back like 1.5 widths.
_BEYOND_METASTABLE, _BEYOND_PEAK = 0.1, 3
#: A slow field pulls back too, but gives way when the umbrella waits for so many stretches.
_PATIENCE = 2
#: A sweep through a single phase spans about 7 of its widths, and its steps scatter by 1.5 at either end.
_ONE_PHASE = 12
#: The free chain must cross so often, and its last weights must have been right to this logarithm of a time.
_CROSSINGS, _SETTLED = 4, 0.5


def phase_width(plaquette: float, volume: int) -> float:
    """The plaquette's standard deviation within one phase, as at weak coupling: ⟨p⟩ = 1 − 2/β."""
    return (1 - plaquette) / sqrt(12 * volume)


def begun(step: int, plaquette: float, volume: int, sweeps: bool) -> Search:
    """From the plaquette at which the usual tuning has ended."""
    return Search(UP if sweeps else FREE, step, round(plaquette, 6), round(phase_width(plaquette, volume), 6))


def dragging(search: Search, even: Weights) -> Weights:
    """The weights for the next stretch of a sweep."""
    return Weights(even.constants, umbrella(search.centre, _UMBRELLA * search.width))


def swept(search: Search, step: int, stretch: Evidence | None, sweep: Evidence, volume: int) -> Search:
    """After the latest `stretch` of a `sweep`, the umbrella moves on by one width, waits, or turns round."""
    direction = -1 if search.stage == DOWN else 1
    lag = direction * (search.centre - float(stretch.plaquettes.mean())) if stretch else 0.0
    pull = lag / (_UMBRELLA * search.width) ** 2
    if pull < max(_BEYOND_METASTABLE * 6 * volume, _BEYOND_PEAK / search.width):
        return replace(search, centre=search.centre + direction * search.width, waited=0)
    if search.waited < _PATIENCE:
        return replace(search, waited=search.waited + 1)
    # The last sweep evens out the hysteresis of the one before, so one phase can do without it.
    is_one_phase = np.ptp(sweep.plaquettes) < _ONE_PHASE * search.width
    stage = FREE if search.stage == DOWN and is_one_phase else search.stage + 1
    return replace(
        search, stage=stage, since=step, centre=round(search.centre - direction * lag, 6), waited=0
    )


def is_settled(free: Evidence | None, known: Evidence, used: Weights, fixed: bool) -> bool:
    """Whether the `free` steps have travelled, and all that is `known` finds the weights last `used` even."""
    travelled = free is not None and crossings(free.shares, free.plaquettes) >= _CROSSINGS
    return fixed or (travelled and bool(np.abs(known.log_times(used)).max() < _SETTLED))
