"""The curves that are analysed together."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from parlqcd.analysis.curves.curve import Curve
from parlqcd.analysis.curves.energies import Energy, energies_of
from parlqcd.analysis.curves.json_fields import fields_of


@dataclass(frozen=True)
class Study:
    """All curves, a `title` with what they have in common, and `warnings` about the set of runs."""

    title: str
    curves: Sequence[Curve]
    warnings: Sequence[str] = ()

    @cached_property
    def result_names(self) -> list[str]:
        """The results that any point has, μ_B/T first."""
        names = (name for curve in self.curves for point in curve.points for name in point.summary.results)
        first = ["mu_baryon"] if any(curve.slopes for curve in self.curves) else []
        return list(dict.fromkeys([*first, *names]))

    @cached_property
    def derived_names(self) -> list[str]:
        """The further results that any point has: fluctuations and the free energy."""
        names = (name for curve in self.curves for point in curve.points for name in curve.estimates(point))
        places = {name: place for place, name in enumerate(self.result_names)}
        derived = (name for name in dict.fromkeys(names) if name not in places)
        # In the order of their observables, whichever of them the first point withholds.
        return sorted(derived, key=lambda name: places.get(name.rpartition("_")[0], len(places)))

    @cached_property
    def own_names(self) -> set[str]:
        """The names of a user's observables."""
        return {name for curve in self.curves for point in curve.points for name in point.own_names}

    @cached_property
    def energies(self) -> list[Energy]:
        """Those of the curves that differ only in their temperature."""
        return list(energies_of(self.curves))

    def has_reached(self, mu_error: float) -> bool:
        """Whether every point has μ_B/T to this error, and neither a point nor a curve has a warning."""
        points = [point for curve in self.curves for point in curve.points]
        if any(point.unsettled for point in points) or any(curve.warnings for curve in self.curves):
            return False
        return all((mu := point.summary.mu_baryon) and mu.error <= mu_error for point in points)

    def as_json(self) -> dict[str, Any]:
        curves = [fields_of(curve) for curve in self.curves]
        energies = {"energies": [energy.as_json() for energy in self.energies]} if self.energies else {}
        return {"curves": curves, **energies, "warnings": list(self.warnings)}
