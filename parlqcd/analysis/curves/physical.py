"""The results of a curve in physical units, if it has any."""

from collections.abc import Mapping
from typing import Any

from parlqcd.analysis.curves.curve import Curve
from parlqcd.analysis.curves.point import Point
from parlqcd.analysis.estimate import Estimate

Results = dict[str, Estimate]


def setting(curve: Curve) -> Results:
    """The spacing, the box, the temperature, and the masses that the ensemble of the scale has."""
    if not (units := curve.units):
        return {}
    sizes = {"spacing": 1.0, "box": min(curve.physics["lattice.size"][:3]), "temperature": 1.0}
    masses = {name: result for name, result in units.results.items() if name.endswith("_mass")}
    ratio = units.results.get("pion_over_rho")
    return units.converted(sizes | masses) | ({"pion_over_rho": ratio} if ratio else {})


def of_point(curve: Curve, point: Point) -> Results:
    """Its densities, its μ_B and free energies, and its own masses."""
    ours = {name: result for name, result in curve.estimates(point).items() if name not in point.own_names}
    return curve.units.converted({**curve.densities(point), **ours}) if curve.units else {}


def of_coexistence(curve: Curve) -> Results:
    """The Maxwell construction."""
    found = {name: result for name, (result, _) in curve.coexistence().items()}
    return curve.units.converted(found) if curve.units else {}


def of_state(curve: Curve) -> list[Results]:
    """μ_B, the pressure and the density for each row of the equation of state."""
    if not (curve.units and (state := curve.equation_of_state)):
        return []
    return [curve.units.converted({"mu": mu, **row}) for mu, row in zip(state.mus, state.rows, strict=True)]


def as_json(results: Mapping[str, Estimate]) -> dict[str, Any]:
    """The `value` and `error` of each."""
    return {name: {key: one.as_json()[key] for key in ("value", "error")} for name, one in results.items()}
