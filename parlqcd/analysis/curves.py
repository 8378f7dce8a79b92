"""Many runs as points, on curves along which only the baryon number changes (see docs/scans.md)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from math import prod
from typing import Any

import numpy as np

from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.maxwell import Coexistence, coexistence, significant_fall
from parlqcd.analysis.replicas import Replica
from parlqcd.analysis.summary import Summary

#: Values by "section.key".
Physics = Mapping[str, Any]


@dataclass(frozen=True)
class Point:
    """The merged `replicas` of one ensemble. `baryon_number` is None without a projection."""

    baryon_number: int | None
    replicas: Sequence[Replica]
    summary: Summary


@dataclass
class Curve:
    """Points in the order of B, which share their `physics`. `label` tells it from the other curves."""

    label: str
    physics: Physics
    points: Sequence[Point]
    maxwell: Coexistence | None = field(init=False, default=None)
    warnings: list[str] = field(init=False, default_factory=list)

    def __post_init__(self) -> None:
        position, mu, error = self.series("mu_baryon")
        if not (fall := significant_fall(position, mu, error)):
            return
        self.maxwell = coexistence(position, mu, error, fall)
        if not self.maxwell:
            self.warnings.append(
                f"no Maxwell construction: mu_B/T falls by {fall.sigmas:.1f} errors from B = "
                f"{fall.start - 0.5:g} to {fall.end - 0.5:g}, but the points do not enclose both phase "
                "boundaries; add smaller or larger B, or more steps"
            )
        elif any(b - a > 1 for a, b in pairwise(position)):
            self.warnings.append("the Maxwell construction interpolates across baryon numbers without mu_B/T")

    @property
    def density_unit(self) -> float:
        """n_B/T³ of one baryon in the box: N_t³/V₃."""
        *space, time = self.physics["lattice.size"]
        return time**3 / prod(space)

    def series(self, name: str) -> tuple[np.ndarray, ...]:
        """Positions in B, values and errors of the points that have this result with a known error."""
        rows = [
            (position_of(name, point.baryon_number), result.value, result.error)
            for point in self.points
            if point.baryon_number is not None
            and (result := point.summary.results.get(name))
            and result.error >= 0
        ]
        return tuple(np.array(rows).reshape(-1, 3).T)

    def densities(self, point: Point) -> dict[str, float]:
        """n_B/T³ of a point, and that to which its μ_B/T belongs."""
        if (baryons := point.baryon_number) is None:
            return {}
        unit = self.density_unit
        return {"density": baryons * unit, "mu_density": position_of("mu_baryon", baryons) * unit}

    def coexistence(self) -> dict[str, tuple[Estimate, float]]:
        """The results of the Maxwell construction, each with its interpolation error."""
        if not (found := self.maxwell):
            return {}
        names, unit = ("mu_baryon", "lower_baryon_number", "upper_baryon_number"), self.density_unit
        values = zip((found.mu, found.lower, found.upper), found.interpolation, strict=True)
        results = dict(zip(names, values, strict=True))
        for side in ("lower", "upper"):
            baryons, shift = results[f"{side}_baryon_number"]
            results[f"{side}_density"] = Estimate(baryons.value * unit, baryons.error * unit), shift * unit
        return results

    def as_json(self) -> dict[str, Any]:
        points = [
            ({} if point.baryon_number is None else {"baryon_number": point.baryon_number})
            | self.densities(point)
            | {"runs": [replica.name for replica in point.replicas]}
            | point.summary.as_json()
            for point in self.points
        ]
        maxwell = {
            name: {"value": result.value, "error": result.error, "interpolation_error": shift}
            for name, (result, shift) in self.coexistence().items()
        }
        fields = {"physics": dict(self.physics), "points": points, "warnings": self.warnings}
        return fields | ({"maxwell": maxwell} if maxwell else {})


@dataclass(frozen=True)
class Study:
    """All curves, a `title` with what they have in common, and `warnings` about the set of runs."""

    title: str
    curves: Sequence[Curve]
    warnings: Sequence[str] = ()

    @property
    def result_names(self) -> list[str]:
        """The results that any point has, μ_B/T first."""
        names = (name for curve in self.curves for point in curve.points for name in point.summary.results)
        return sorted(dict.fromkeys(names), key=lambda name: name != "mu_baryon")

    def as_json(self) -> dict[str, Any]:
        return {"curves": [curve.as_json() for curve in self.curves], "warnings": list(self.warnings)}


def position_of(name: str, baryon_number: int) -> float:
    """Where a result lies on the axis of B. μ_B = F(B+1) − F(B) is the slope of F half way between them."""
    return baryon_number + (0.5 if name in ("mu_baryon", "z_ratio") else 0.0)
