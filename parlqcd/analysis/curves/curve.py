"""The slopes of the free energy along a curve, and what they say about a transition."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import isnan, prod
from typing import Any

import numpy as np

from parlqcd.analysis.curves.crossover import Peak, find_peak
from parlqcd.analysis.curves.equation_of_state import EquationOfState
from parlqcd.analysis.curves.maxwell import Coexistence, Fall, clearest_fall, coexistence
from parlqcd.analysis.curves.point import Point
from parlqcd.analysis.curves.window import Travels, within
from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.fluctuations import fluctuations
from parlqcd.analysis.replicas import Replica, pooled, slow_mode_of
from parlqcd.analysis.scales.units import Units
from parlqcd.analysis.slopes import NEGLECTED, UNTRAVELLED, Part, Slope, correlation, disagreement, sides_of

#: Values by "section.key".
Physics = Mapping[str, Any]
#: The first of these that has a peak marks the transition.
PEAKED = "plaquette_susceptibility", "polyakov_abs_susceptibility"
#: The correlations between the slopes of a curve take memory that is quadratic in its points.
MOST_POINTS = 1000


@dataclass
class Curve:
    """Points in the order of B, which share their `physics`. `label` tells it from the other curves.

    The points' μ_B/T is replaced by that of the `slopes`, which also draw on the chain at B + 1. The slopes
    begin below the first point, unless that is B = 0, where μ_{−1} is just −μ_0.
    """

    label: str
    physics: Physics
    points: Sequence[Point]
    #: The real μ_B/T at which the equation of state is asked for.
    mus: Sequence[float] = ()
    equation_of_state: EquationOfState | None = field(init=False, default=None)
    units: Units | None = field(init=False, default=None)
    travels: Travels | None = field(init=False, default=None)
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
        with slow_mode_of(*(point.replicas for point in self.points)):
            self._analyse()

    def _analyse(self) -> None:
        neglected = self._check_window()
        self._find_slopes(neglected)
        self.points = [self._with_slope(point) for point in self.points]
        for baryons, slope in self.slopes.items():
            self.warnings += disagreement(baryons, [side.mu for side in slope.sides])
        correlated = self._correlation([slope.parts for slope in self._sound])
        self._integrate(correlated)
        if len(self.points) > 1:
            self.points = [self._explained(point) for point in self.points]
            self.warnings += self._exclusions()
            self._construct(correlated)
            self._find_peak()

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

    def gaps(self, start: float, end: float) -> list[int]:
        """The B without a sound slope that the polygon bridges between two positions."""
        known = np.array([slope.baryon_number for slope in self._sound])
        first = max(known[known + 0.5 <= start], default=known[0])
        last = min(known[known + 0.5 >= end], default=known[-1])
        return sorted(set(range(first, last + 1)) - set(known))

    def _check_window(self) -> list[int]:
        """The B that it neglects."""
        if not self.window:
            return []
        self.travels = travels = Travels(self.window, self.chains)
        self.warnings += travels.warnings()
        neglected, otherwise = travels.neglected, UNTRAVELLED * travels.has_too_few_trips
        self.points = [
            replace(
                point,
                summary=within(self.window, point.summary, point.baryon_number),
                window_flaw=NEGLECTED if point.baryon_number in neglected else otherwise,
            )
            for point in self.points
        ]
        return neglected

    def _integrate(self, correlated: np.ndarray) -> None:
        """F(B) − F(0) is the sum of the slopes below B, as far as they are sound and have no gap."""
        places = {slope.baryon_number: place for place, slope in enumerate(self._sound)}
        taken: list[int] = []
        while len(taken) in places:
            taken.append(places[len(taken)])
        if taken:
            _, mu, error = self.polygon()
            covariance = (np.outer(error, error) * correlated)[np.ix_(taken, taken)]
            errors = np.sqrt(np.maximum(0, covariance.cumsum(0).cumsum(1).diagonal()))
            sums = map(Estimate, mu[taken].cumsum().tolist(), errors.tolist())
            self.free_energy = dict(enumerate([Estimate(0.0, 0.0), *sums]))
            if self.mus:
                parts = mu[taken], error[taken], correlated[np.ix_(taken, taken)]
                self.equation_of_state = EquationOfState(self.mus, *parts, self.density_unit)
        elif self.mus:
            self.warnings.append("no equation of state: it needs a curve with a sound mu_B/T from B = 0 on")

    def _explained(self, point: Point) -> Point:
        """With the reason why the sum of the slopes does not reach it, if the runs begin low enough."""
        reached, first = max(self.free_energy, default=0), self.points[0].baryon_number or 0
        if first > 1 or (point.baryon_number or 0) <= reached:
            return point
        withheld = point.summary.withheld | {"free_energy": f"it needs a sound mu_B/T at B = {reached}"}
        return replace(point, summary=replace(point.summary, withheld=withheld))

    def _find_peak(self) -> None:
        trusted = [point for point in self.points if not point.flaw]
        for name in PEAKED:
            points = [point for point in trusted if name in point.summary.fluctuations]
            if len(points) >= 3 and (peak := self._peak_of(name, points)):
                self.peak, self.peaked = peak, name
                self.warnings += self._peak_gaps(peak, points)
                return

    def _peak_of(self, name: str, points: Sequence[Point]) -> Peak | None:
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

    def _peak_gaps(self, peak: Peak, points: Sequence[Point]) -> Iterator[str]:
        top = int(np.argmax([point.summary.fluctuations[self.peaked].value for point in points]))
        near = [point.baryon_number or 0 for point in points[top - 1 : top + 2]]
        if missing := sorted(set(range(near[0], near[-1])) - set(near)):
            yield (
                f"the place of the peak is interpolated across B = {listed(missing)}, where there is no "
                "sound susceptibility; its error does not cover that"
            )
        place = peak.baryon_number
        if isnan(peak.mu_baryon.value):
            yield f"mu_B/T at the peak is withheld: it needs a sound mu_B/T on each side of B = {place}"
        elif missing := self.gaps(place.value - place.error, place.value + place.error):
            yield _bridged("mu_B/T at the peak", missing)

    def _find_slopes(self, neglected: Sequence[int]) -> None:
        """Each chain's warnings gain those about its sector below."""
        sides, points = defaultdict(list), list[Point]()
        for point in self.points:
            warnings, baryons = list(point.summary.warnings), point.baryon_number
            if baryons is not None:
                measured, below = pooled(point.replicas), bool(points or baryons)
                with np.errstate(all="ignore"), slow_mode_of(point.replicas):
                    for side in sides_of(baryons, measured, point.summary, point.flaw, below, warnings):
                        # A ratio of two sectors needs the fields that matter in each of them.
                        flaw = side.flaw or NEGLECTED * (side.baryon_number + 1 in neglected)
                        sides[side.baryon_number].append(replace(side, flaw=flaw))
            points.append(replace(point, summary=replace(point.summary, warnings=warnings)))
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
        with np.errstate(over="ignore"):
            z = float(np.exp(-mu.value))
        summary = replace(point.summary, mu_baryon=mu, z_ratio=Estimate(z, z * mu.error, mu.tau_int))
        withheld = {name: why for name, why in summary.withheld.items() if name not in summary.results}
        return replace(point, summary=replace(summary, withheld=withheld, warnings=warnings))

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
        position, mu, error = self.outline()
        correlated = np.pad(correlated, (len(position) - len(correlated), 0))
        self.maxwell = found = coexistence(position, mu, error, fall, correlated)
        if not found:
            wider = "make a new run with a wider window" if self.window else "add runs at smaller or larger B"
            self.warnings.append(
                f"no Maxwell construction: mu_B/T falls by {fall.sigmas:.1f} errors from B = "
                f"{fall.start - 0.5:g} to {fall.end - 0.5:g}, but the sound points do not enclose both phase "
                f"boundaries; {wider}, or raise run.steps"
            )
        elif gaps := self.gaps(found.lower.value - found.lower.error, found.upper.value + found.upper.error):
            self.warnings.append(_bridged("the Maxwell construction", gaps))

    @property
    def density_unit(self) -> float:
        """n_B/T³ of one baryon in the box: N_t³/V₃."""
        *space, time = self.physics["lattice.size"]
        return time**3 / prod(space)

    def polygon(self) -> tuple[np.ndarray, ...]:
        """Positions in B, values and errors of the μ_B/T that count for the Maxwell construction."""
        rows = [(position_of("mu_baryon", s.baryon_number), s.mu.value, s.mu.error) for s in self._sound]
        return tuple(np.array(rows).reshape(-1, 3).T)

    def outline(self) -> tuple[np.ndarray, ...]:
        """The polygon, from the origin if it has μ_0: F is even in B, so its slope is 0 there."""
        polygon = self.polygon()
        begins = position_of("mu_baryon", 0) in polygon[0][:1]
        return tuple(np.append(0.0, values) for values in polygon) if begins else polygon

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
        *shifts, barrier_shift = found.interpolation
        values = zip((found.mu, found.lower, found.upper), shifts, strict=True)
        results = dict(zip(names, values, strict=True))
        for side in ("lower", "upper"):
            baryons, shift = results[f"{side}_baryon_number"]
            results[f"{side}_density"] = Estimate(baryons.value * unit, baryons.error * unit), shift * unit
        # A slab of one phase in a periodic box has two walls, across its smallest section.
        *space, time = self.physics["lattice.size"]
        height, shift, unit = found.barrier, barrier_shift, time**2 / (2 * prod(sorted(space)[:2]))
        tension = Estimate(height.value * unit, height.error * unit), shift * unit
        return results | {"barrier": (height, shift), "interface_tension": tension}


def listed(numbers: Iterable[int]) -> str:
    """Rising numbers, such as "1, 2, 4 to 9"."""
    stretches: list[list[int]] = []
    for number in numbers:
        if not stretches or stretches[-1][-1] != number - 1:
            stretches.append([])
        stretches[-1].append(number)
    return ", ".join(f"{s[0]} to {s[-1]}" if len(s) > 2 else ", ".join(map(str, s)) for s in stretches)


def _bridged(result: str, gaps: Sequence[int]) -> str:
    return (
        f"{result} interpolates across B = {listed(gaps)}, where there is no sound mu_B/T; its statistical "
        "error does not cover that"
    )


def position_of(name: str, baryon_number: int) -> float:
    """Where a result lies on the axis of B. μ_B = F(B+1) − F(B) is the slope of F half way between them."""
    return baryon_number + {"mu_baryon": 0.5, "z_ratio": 0.5, "mu_down": -0.5}.get(name, 0.0)
