"""Many runs as points, on curves along which only the baryon number changes (see docs/scans.md)."""

from parlqcd.analysis.curves.curve import MOST_POINTS, PEAKED, Curve, Physics, listed, position_of
from parlqcd.analysis.curves.marks import Mark, marks_of
from parlqcd.analysis.curves.point import Point, Trust
from parlqcd.analysis.curves.study import Study

__all__ = [
    "MOST_POINTS",
    "PEAKED",
    "Curve",
    "Mark",
    "Physics",
    "Point",
    "Study",
    "Trust",
    "listed",
    "marks_of",
    "position_of",
]
