"""The energy of B baryons, as the slope of (F(B) − F(0))/T in N_t = 1/aT (see docs/units.md)."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import hypot
from typing import Any, NamedTuple

import numpy as np

from parlqcd.analysis.curves import physical
from parlqcd.analysis.curves.curve import Curve
from parlqcd.analysis.estimate import Estimate

#: Points lie on a line if so large a χ² has at least this probability.
_STRAIGHT = 0.01


class Line(NamedTuple):
    """The fit to the time extents from the `first` on."""

    first: int
    intercept: float
    slope: Estimate


@dataclass(frozen=True)
class Energy:
    """From `curves` that differ only in N_t, in its rising order, and all reach this baryon number."""

    baryon_number: int
    curves: Sequence[Curve]

    @property
    def time_extents(self) -> list[int]:
        return [curve.physics["lattice.size"][3] for curve in self.curves]

    @property
    def free_energies(self) -> list[Estimate]:
        return [curve.free_energy[self.baryon_number] for curve in self.curves]

    @property
    def slopes(self) -> list[Estimate]:
        """The mean energy between each two neighbouring N_t. It falls as excited states freeze out."""
        return [
            Estimate((cold.value - warm.value) / (n - m), hypot(cold.error, warm.error) / (n - m))
            for (m, warm), (n, cold) in pairwise(zip(self.time_extents, self.free_energies, strict=True))
        ]

    @cached_property
    def line(self) -> Line:
        """Through as many of the coldest points as lie on one."""
        from scipy.special import chdtrc

        rows = np.array(
            [(n, f.value, f.error) for n, f in zip(self.time_extents, self.free_energies, strict=True)]
        )
        for first in range(len(rows) - 1):
            extents, values, errors = rows[first:].T
            (slope, intercept), covariance = np.polyfit(extents, values, 1, w=1 / errors, cov="unscaled")
            chi_squared = np.sum(((intercept + slope * extents - values) / errors) ** 2)
            if len(extents) > 2 and chdtrc(len(extents) - 2, chi_squared) > _STRAIGHT:
                break
        return Line(int(extents[0]), float(intercept), Estimate(float(slope), float(covariance[0, 0] ** 0.5)))

    @property
    def in_units(self) -> dict[str, Estimate]:
        """The energy in MeV, if there is a scale."""
        return units.converted({"energy": self.line.slope}) if (units := self.curves[0].units) else {}

    def as_json(self) -> dict[str, Any]:
        def plain(results: Sequence[Estimate]) -> list[dict[str, float]]:
            return [{"value": one.value, "error": one.error} for one in results]

        return {
            "physics": _without_time(self.curves[0]),
            "baryon_number": self.baryon_number,
            "time_extents": self.time_extents,
            "free_energy": plain(self.free_energies),
            "slopes": plain(self.slopes),
            "fitted_from": self.line.first,
            "energy": plain([self.line.slope])[0],
        } | ({"physical": physical.as_json(self.in_units)} if self.in_units else {})


def energies_of(curves: Sequence[Curve]) -> Iterator[Energy]:
    """For each box, action and B with a free energy at several N_t. Of two at one N_t, the better counts."""
    families: dict[Any, dict[int, list[Curve]]] = defaultdict(lambda: defaultdict(list))
    for curve in curves:
        for baryons in (baryons for baryons, free in curve.free_energy.items() if free.error > 0):
            families[tuple(_without_time(curve).items()), baryons][curve.physics["lattice.size"][3]].append(
                curve
            )
    for (_, baryons), family in families.items():
        if len(family) > 1:
            best = (
                min(family[n], key=lambda curve: curve.free_energy[baryons].error) for n in sorted(family)
            )
            yield Energy(baryons, list(best))


def _without_time(curve: Curve) -> dict[str, Any]:
    action = {name: value for name, value in curve.physics.items() if name.startswith("action.")}
    return {"lattice.space": tuple(curve.physics["lattice.size"][:3]), **action}
