"""Many runs as points, on curves along which only the baryon number changes (see docs/scans.md)."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from itertools import pairwise
from math import exp, prod, sqrt
from typing import Any, NamedTuple

import numpy as np

from parlqcd.analysis import health
from parlqcd.analysis.crossover import Peak, find_peak
from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.fluctuations import fluctuations
from parlqcd.analysis.maxwell import Coexistence, Fall, clearest_fall, coexistence
from parlqcd.analysis.phase_averages import IMPRECISE
from parlqcd.analysis.replicas import Replica, pooled
from parlqcd.analysis.slopes import Part, Slope, correlation, disagreement, sides_of
from parlqcd.analysis.summary import Summary

#: Values by "section.key".
Physics = Mapping[str, Any]
#: The first of these that has a peak marks the transition.
PEAKED = "plaquette_susceptibility", "polyakov_abs_susceptibility"


class Trust(Enum):
    """A result is clear, or comes from a run with a warning, or has an error that cannot be believed."""

    CLEAR, DOUBTFUL, UNSOUND = auto(), auto(), auto()


class Mark(NamedTuple):
    """A place on a plot. The `result` is None if it is withheld."""

    position: float
    result: Estimate | None
    trust: Trust


@dataclass(frozen=True)
class Point:
    """The merged `replicas` of one ensemble. `baryon_number` is None without a projection."""

    baryon_number: int | None
    replicas: Sequence[Replica]
    summary: Summary

    @property
    def stuck(self) -> bool:
        """Whether any replica is."""
        return any(health.is_stuck(replica.measured) for replica in self.replicas)

    @property
    def trust(self) -> Trust:
        """In the averages at its own B."""
        warnings = self.summary.warnings
        if self.stuck or any(text.startswith(f"R_B {IMPRECISE}") for text in warnings):
            return Trust.UNSOUND
        return Trust.DOUBTFUL if warnings else Trust.CLEAR


@dataclass
class Curve:
    """Points in the order of B, which share their `physics`. `label` tells it from the other curves.

    The points' μ_B/T is replaced by that of the `slopes`, which also draw on the chain at B + 1.
    """

    label: str
    physics: Physics
    points: Sequence[Point]
    slopes: dict[int, Slope] = field(init=False, default_factory=dict)
    maxwell: Coexistence | None = field(init=False, default=None)
    #: The clearest fall of μ_B/T, significant or not.
    fall: Fall | None = field(init=False, default=None)
    peak: Peak | None = field(init=False, default=None)
    #: The susceptibility that has this peak.
    peaked: str = field(init=False, default="")
    #: (F(B) − F(0))/T by B.
    free_energy: dict[int, Estimate] = field(init=False, default_factory=dict)
    warnings: list[str] = field(init=False, default_factory=list)

    def __post_init__(self) -> None:
        self._find_slopes()
        self.points = [self._with_slope(point) for point in self.points]
        for baryons, slope in self.slopes.items():
            self.warnings += disagreement(baryons, [side.mu for side in slope.sides])
        correlated = self._correlation([slope.parts for slope in self._sound])
        self._integrate(correlated)
        if self.window:
            self.warnings += health.uneven(self.window, pooled(self.chains))
        if len(self.points) > 1:
            self.warnings += self._exclusions()
            self._construct(correlated)
            peaks = ((found, name) for name in PEAKED if (found := self._peak_of(name)))
            self.peak, self.peaked = next(peaks, (None, ""))

    @property
    def window(self) -> range | None:
        """The baryon numbers, if each chain has moved through all of them."""
        ends = self.physics.get("projection.window")
        return range(ends[0], ends[1] + 1) if ends else None

    @property
    def chains(self) -> list[Replica]:
        """Each run once, as it is stored."""
        points = self.points[:1] if self.window else self.points
        return [replica.whole or replica for point in points for replica in point.replicas]

    @property
    def _sound(self) -> list[Slope]:
        return [slope for slope in self.slopes.values() if slope.sound]

    def _correlation(self, results: Sequence[Sequence[Part]]) -> np.ndarray:
        return correlation(results, one_chain=bool(self.window))

    def _integrate(self, correlated: np.ndarray) -> None:
        """F(B) − F(0) is the sum of the slopes below B, as far as they are sound and have no gap."""
        places = {slope.baryon_number: place for place, slope in enumerate(self._sound)}
        _, mu, error = self.polygon()
        taken = np.zeros(len(places))
        while (baryons := len(self.free_energy)) in places:
            taken[places[baryons]] = 1
            variance = max(0.0, (taken * error) @ correlated @ (taken * error))
            self.free_energy[baryons + 1] = Estimate(float(taken @ mu), sqrt(variance))
        if self.free_energy:
            self.free_energy = {0: Estimate(0.0, 0.0), **self.free_energy}

    def _peak_of(self, name: str) -> Peak | None:
        points = [p for p in self.points if name in p.summary.fluctuations and p.trust is not Trust.UNSOUND]
        if len(points) < 3 or len(self._sound) < 2:
            return None
        chis, parts = [point.summary.fluctuations[name] for point in points], []
        for point, chi in zip(points, chis, strict=True):
            series = fluctuations(pooled(point.replicas), point.replicas[0].size, {})[name].fluctuations
            parts.append([Part(point.baryon_number or 0, 1.0, series / chi.error)])
        position, mu, error = self.polygon()
        return find_peak(
            np.array([point.baryon_number for point in points]),
            position,
            np.append([chi.value for chi in chis], mu),
            np.append([chi.error for chi in chis], error),
            self._correlation([*parts, *(slope.parts for slope in self._sound)]),
        )

    def _find_slopes(self) -> None:
        """From the first B to the last. Each chain's warnings gain those about its sector below."""
        sides, points = defaultdict(list), []
        for point in self.points:
            warnings, summary = list(point.summary.warnings), point.summary
            if point.baryon_number is not None:
                measured, below = pooled(point.replicas), point is not self.points[0]
                with np.errstate(invalid="ignore", over="ignore"):
                    for side in sides_of(
                        point.baryon_number, measured, summary, point.stuck, below, warnings
                    ):
                        sides[side.baryon_number].append(side)
            points.append(replace(point, summary=replace(summary, warnings=warnings)))
        self.points, self.slopes = points, {baryons: Slope(sides[baryons]) for baryons in sorted(sides)}

    def _with_slope(self, point: Point) -> Point:
        if point.baryon_number is None or not (slope := self.slopes.get(point.baryon_number)):
            return point
        if (chains := [side.chain for side in slope.used]) == [point.baryon_number]:
            return point
        mu, warnings = slope.mu, point.summary.warnings
        if point.baryon_number not in chains:
            why = f", since this one {flaw}" if (flaw := slope.sides[0].flaw) and len(slope.sides) > 1 else ""
            warnings = [
                *warnings,
                f"mu_B/T and Z_{{B+1}}/Z_B come from the run at B = {chains[0]} alone{why}",
            ]
        z = Estimate(exp(-mu.value), exp(-mu.value) * mu.error, mu.tau_int)
        return replace(point, summary=replace(point.summary, mu_baryon=mu, z_ratio=z, warnings=warnings))

    def _exclusions(self) -> Iterator[str]:
        for baryons, slope in self.slopes.items():
            if not slope.sound:
                flaws = [f"the run at B = {side.chain} {side.flaw}" for side in slope.used if side.flaw]
                reason = ", and ".join(flaws) or "its two runs disagree"
                yield f"mu_B/T at B = {baryons} stays out of any Maxwell construction: {reason}"

    def _construct(self, correlated: np.ndarray) -> None:
        position, mu, error = self.polygon()
        self.fall = fall = clearest_fall(position, mu, error, correlated)
        if not (fall and fall.significant):
            return
        if position[0] == position_of("mu_baryon", 0):  # F is even in B, so the curve starts at the origin.
            position, mu, error = (np.append(0.0, values) for values in (position, mu, error))
            correlated = np.pad(correlated, (1, 0))
        self.maxwell = coexistence(position, mu, error, fall, correlated)
        if not self.maxwell:
            self.warnings.append(
                f"no Maxwell construction: mu_B/T falls by {fall.sigmas:.1f} errors from B = "
                f"{fall.start - 0.5:g} to {fall.end - 0.5:g}, but the points do not enclose both phase "
                "boundaries; add smaller or larger B, or more steps"
            )
        elif any(b - a > 1 for a, b in pairwise(position)):
            self.warnings.append(
                "the Maxwell construction interpolates across baryon numbers without a sound mu_B/T"
            )

    @property
    def density_unit(self) -> float:
        """n_B/T³ of one baryon in the box: N_t³/V₃."""
        *space, time = self.physics["lattice.size"]
        return time**3 / prod(space)

    def polygon(self) -> tuple[np.ndarray, ...]:
        """Positions in B, values and errors of the μ_B/T that count for the Maxwell construction."""
        rows = [(position_of("mu_baryon", s.baryon_number), s.mu.value, s.mu.error) for s in self._sound]
        return tuple(np.array(rows).reshape(-1, 3).T)

    def marks(self, name: str) -> list[Mark]:
        """A result at each B where it was sought, whether it was found or not."""
        points = {point.baryon_number: point for point in self.points}
        if name == "free_energy":
            trust = Trust.DOUBTFUL if any(point.summary.warnings for point in self.points) else Trust.CLEAR
            return [Mark(baryons, result, trust) for baryons, result in self.free_energy.items()]
        if name != "mu_baryon":
            return [Mark(b or 0, p.summary.estimates.get(name), p.trust) for b, p in points.items()]
        runs, marks = [b for b in points if b is not None], []
        for baryons in sorted({*runs, *(b - 1 for b in runs[1:])}):
            slope, trust = self.slopes.get(baryons), Trust.UNSOUND
            if slope and slope.sound:
                warned = any(points[side.chain].summary.warnings for side in slope.used)
                trust = Trust.DOUBTFUL if warned else Trust.CLEAR
            marks.append(Mark(position_of(name, baryons), slope.mu if slope else None, trust))
        return marks

    def estimates(self, point: Point) -> dict[str, Estimate]:
        """All results of a point, with its free energy."""
        free = self.free_energy.get(point.baryon_number) if point.baryon_number is not None else None
        return point.summary.estimates | ({"free_energy": free} if free else {})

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
            | {name: result.as_json() for name, result in self.estimates(point).items()}
            for point in self.points
        ]
        maxwell = {
            name: {"value": result.value, "error": result.error, "interpolation_error": shift}
            for name, (result, shift) in self.coexistence().items()
        }
        fields = {"physics": dict(self.physics), "points": points, "warnings": self.warnings}
        slopes = [
            {"baryon_number": b, "mu_density": position_of("mu_baryon", b) * self.density_unit} | s.as_json()
            for b, s in self.slopes.items()
        ]
        peak = self.peak and {name: result.as_json() for name, result in self.peak._asdict().items()}
        fall = self.fall and vars(self.fall)
        parts = {"slopes": slopes, "maxwell": maxwell, "peak": peak, "peak_of": self.peaked, "fall": fall}
        return fields | {name: part for name, part in parts.items() if part}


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
        first = ["mu_baryon"] if any(curve.slopes for curve in self.curves) else []
        return list(dict.fromkeys([*first, *names]))

    @property
    def derived_names(self) -> list[str]:
        """The further results that any point has: fluctuations and the free energy."""
        names = (name for curve in self.curves for point in curve.points for name in curve.estimates(point))
        return [name for name in dict.fromkeys(names) if name not in self.result_names]

    def as_json(self) -> dict[str, Any]:
        return {"curves": [curve.as_json() for curve in self.curves], "warnings": list(self.warnings)}


def position_of(name: str, baryon_number: int) -> float:
    """Where a result lies on the axis of B. μ_B = F(B+1) − F(B) is the slope of F half way between them."""
    return baryon_number + (0.5 if name in ("mu_baryon", "z_ratio") else 0.0)
