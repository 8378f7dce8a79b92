"""Reweighting with a root of the determinant, which no method can continue beyond its branch point."""

from dataclasses import replace
from math import nan

from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.grand.point import Fault, Method, Point, Row


class Rooted:
    """A `method` up to the nearest `branch_point` of any field, since one beyond it can outweigh the rest."""

    def __init__(self, method: Method, branch_point: float) -> None:
        self._method, self._branch_point = method, branch_point
        self.z_ratio, self.warnings = method.z_ratio, method.warnings

    def at(self, mu: float) -> Point:
        point = self._method.at(mu)
        return point if abs(mu) < self._branch_point else withheld(point)

    def tables(self) -> dict[str, list[Row]]:
        """Z_B is defined at imaginary μ, and so is right in any case. But the branch point may rule it."""
        tables = self._method.tables()
        if "sectors" in tables:
            tables["sectors"] = [self._marked(row) for row in tables["sectors"]]
        return tables | {"root": [{"branch_point": self._branch_point}]}

    def _marked(self, row: Row) -> Row:
        if isinstance(mu := row.get("mu_baryon"), Estimate):
            return {**row, "beyond_branch_point": bool(mu.value > self._branch_point)}
        return row


def withheld(point: Point) -> Point:
    """What is left of a point beyond the branch point."""
    results = dict.fromkeys(point.results, Estimate(nan))
    return replace(point, results=results, effective_samples=nan, faults=[Fault.ROOT])
