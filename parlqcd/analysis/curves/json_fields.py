"""A curve as JSON."""

from typing import Any

from parlqcd.analysis.curves import physical
from parlqcd.analysis.curves.curve import Curve, position_of


def fields_of(curve: Curve) -> dict[str, Any]:
    """See docs/scans.md."""
    points = [
        ({} if point.baryon_number is None else {"baryon_number": point.baryon_number})
        | curve.densities(point)
        | {"runs": [replica.name for replica in point.replicas]}
        | point.summary.as_json()
        | {name: result.as_json() for name, result in curve.estimates(point).items()}
        for point in curve.points
    ]
    maxwell = {
        name: {"value": result.value, "error": result.error, "interpolation_error": shift}
        for name, (result, shift) in curve.coexistence().items()
    }
    fields: dict[str, Any] = {"physics": dict(curve.physics), "points": points, "warnings": curve.warnings}
    slopes = [
        {"baryon_number": b, "mu_density": position_of("mu_baryon", b) * curve.density_unit} | s.as_json()
        for b, s in curve.slopes.items()
    ]
    peak = curve.peak and {name: result.as_json() for name, result in curve.peak._asdict().items()}
    fall = (
        vars(curve.fall) if curve.fall else dict.fromkeys(("start", "end", "sigmas")) | {"significant": False}
    )
    # Programs rely on `slopes` to begin at the first point.
    below = slopes.pop(0) if (curve.points[0].baryon_number or 0) - 1 in curve.slopes else None
    fields |= {"slopes": slopes, "slope_below": below, "fall": fall}
    fields |= {"window": curve.travels.as_json()} if curve.travels else {}
    fields |= curve.equation_of_state.as_json() if curve.equation_of_state else {}
    findings = {"maxwell": maxwell, "peak": peak, "peak_of": curve.peaked}
    return _with_units(fields | {name: part for name, part in findings.items() if part}, curve)


def _with_units(fields: dict[str, Any], curve: Curve) -> dict[str, Any]:
    """The curve and each of its parts gain `physical`."""
    if not curve.units:
        return fields
    parts = [
        (fields, physical.setting(curve)),
        *zip(fields["points"], (physical.of_point(curve, point) for point in curve.points), strict=True),
        *zip(fields.get("equation_of_state", ()), physical.of_state(curve), strict=True),
        (fields.get("maxwell", {}), physical.of_coexistence(curve)),
    ]
    for part, results in parts:
        part["physical"] = physical.as_json(results)
    fields["physical"] |= {"scale": curve.units.source} | physical.as_json({"w0_fm": curve.units.physical_w0})
    return fields
