"""The results of runs at another β, at the same baryon number (see docs/scans.md).

β enters the weight only as e^{βE}, where E is a sum of the stored plaquette and rectangle. So a step counts
e^{(β − β_run) E} times as much at β. Each run alone then gives the right averages, as far as its fields
overlap with those of β. Several runs are joined as replicas are, each by what its steps are still worth.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import ceil, prod

import numpy as np

from parlqcd.analysis import gamma
from parlqcd.analysis.curves.point import Point
from parlqcd.analysis.grand.point import effective_samples
from parlqcd.analysis.replicas import Replica, merge
from parlqcd.analysis.summary import Summary
from parlqcd.gauge.action import GaugeAction

#: The weight must rest on so many independent fields. The error rests on its square, and so many fields must
#: lie beyond the mean of that. A short run needs only half of what it has at its own β.
_FIELDS, _FIELDS_BEYOND = 20, 30
_APART = "no run has enough fields that matter at this beta"


def carried(run: Replica, change: GaugeAction) -> Replica:
    """The run's steps for its action plus `change`. Without overlap they count for nothing."""
    if not len(plaquettes := run.stored.get("plaquette", np.empty(0))):
        return run
    exponents = 6 * change.plaquettes * plaquettes
    exponents = (
        exponents + 12 * change.rectangles * run.stored["rectangle"] if change.rectangles else exponents
    )
    factors = np.exp(prod(run.size) * (exponents - exponents.max()))
    own = run.measured.get("share", np.ones(len(factors)))
    if not (weights := own * factors).any():
        return replace(run, factors=0 * factors)
    tau_int = gamma.mean(plaquettes).tau_int
    block = ceil(2 * tau_int) if tau_int > 0 else 1
    overlaps = _effective(weights, block) >= min(_FIELDS, _effective(own, block) / 2)
    beyond, usual = (
        exponents >= np.average(exponents, weights=(one / one.max()) ** 2) for one in (weights, own)
    )
    overlaps &= _blocks(beyond, block) >= min(_FIELDS_BEYOND, _blocks(usual, block) / 2)
    worth = effective_samples(weights) / effective_samples(own)
    return replace(run, factors=overlaps * worth * own.sum() / weights.sum() * factors)


def joined(runs: Mapping[int | None, Sequence[Replica]], is_window: bool, alike: bool) -> list[Point]:
    """The points of `carried` runs, by baryon number. They are `alike` if all were made at one β."""
    apart = {baryons for baryons, found in runs.items() if not any(run.counts for run in found)}
    points = []
    for baryons, found in runs.items():
        # The points of a window need the same steps, for their correlations.
        kept = found if is_window or baryons in apart else [run for run in found if run.counts]
        if baryons in apart:
            names = ["plaquette"] if baryons is None else ["plaquette", "mu_baryon"]
            steps = sum(run.summary.steps for run in found)
            summary = Summary(
                steps, withheld=dict.fromkeys(names, _APART), warnings=[f"no overlap: {_APART}"]
            )
        else:
            summary = merge(kept, alike)
        if is_window and baryons is not None and baryons + 1 in apart and baryons not in apart:
            lacking = dict.fromkeys(("mu_baryon", "z_ratio"), f"{_APART}, for the next B")
            summary = replace(summary, mu_baryon=None, z_ratio=None, withheld=summary.withheld | lacking)
        has_phase = any("phase" in run.stored for run in found)
        points.append(Point(baryons, kept, summary if has_phase else replace(summary, phase=None)))
    return points


def _blocks(chosen: np.ndarray, block: int) -> int:
    return len(np.unique(np.flatnonzero(chosen) // block))


def _effective(weights: np.ndarray, block: int) -> float:
    """The number of equal blocks of steps that these weights are worth (Kish)."""
    return effective_samples(np.add.reduceat(weights, np.arange(0, len(weights), block)))
