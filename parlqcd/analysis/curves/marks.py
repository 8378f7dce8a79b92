"""The results of a curve as places on a plot, each with the trust that it deserves."""

from typing import NamedTuple

from parlqcd.analysis.curves.curve import Curve, position_of
from parlqcd.analysis.curves.point import Trust
from parlqcd.analysis.estimate import Estimate


class Mark(NamedTuple):
    """A place on a plot. The `result` is None if it is withheld."""

    position: float
    result: Estimate | None
    trust: Trust


def marks_of(curve: Curve, name: str) -> list[Mark]:
    """A result at each B where it was sought, whether it was found or not."""
    points = {point.baryon_number: point for point in curve.points}
    if name == "free_energy":
        trust = Trust.DOUBTFUL if any(point.doubtful for point in curve.points) else Trust.CLEAR
        return [Mark(baryons, result, trust) for baryons, result in curve.free_energy.items()]
    if name != "mu_baryon":
        return [
            Mark(position_of(name, b or 0), p.summary.estimates.get(name), p.trust) for b, p in points.items()
        ]
    runs, marks = [b for b in points if b is not None], []
    for baryons in sorted({*curve.slopes, *runs, *(b - 1 for b in runs[1:])}):
        slope, trust = curve.slopes.get(baryons), Trust.UNSOUND
        if slope and slope.sound:
            warned = any(points[side.chain].doubtful for side in slope.used)
            trust = Trust.DOUBTFUL if warned else Trust.CLEAR
        marks.append(Mark(position_of(name, baryons), slope.mu if slope else None, trust))
    return marks
