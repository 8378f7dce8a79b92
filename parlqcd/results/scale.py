"""Gives the curves of a study their physical units, from runs at zero temperature."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from math import prod
from pathlib import Path
from typing import Any

from parlqcd.analysis.curves import Curve, Study
from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.scales.units import PHYSICAL_W0, Units
from parlqcd.errors import InputError
from parlqcd.inputs.typed_values import convert, show
from parlqcd.keys import Key
from parlqcd.lattice.geometry import spell
from parlqcd.results.find_runs import read_study

#: In fm, which rules out a value in other units.
_W0 = Key(minimum=0.01, maximum=0.8)
#: The flow smooths over the radius √8 w₀, which should span two sites, and fit into the box twice.
_SMOOTHING = 8**0.5


def physical_w0(given: Any) -> Estimate:
    """w₀ in fm from None for the default, a number, a pair with its error, or a text such as "0.1715(9)"."""
    if given is None:
        return PHYSICAL_W0
    if isinstance(given, str) and (parts := re.fullmatch(r"\s*(\d*\.(\d+))\((\d+)\)\s*", given)):
        given = parts[1], Decimal(parts[3]).scaleb(-len(parts[2]))
    value, error = given if isinstance(given, tuple | list) and len(given) == 2 else (given, 0)
    return Estimate(
        convert("w0 in fm", value, float, _W0), convert("its error", str(error), float, Key(minimum=0))
    )


def with_units(study: Study, folders: Sequence[Path], w0: Estimate) -> Study:
    """Each curve takes its scale from the largest ensemble in the `folders` that has its action."""
    scales = sorted(read_study(folders).curves, key=lambda scale: -prod(scale.physics["lattice.size"]))
    warnings = list(study.warnings)
    for curve in study.curves:
        same = [scale for scale in scales if not _differences(curve, scale)]
        if not same:
            nearest = min(scales, key=lambda scale: len(_differences(curve, scale)))
            raise InputError(
                f"the scale {_name(nearest)} has another action than {_name(curve)}: "
                f"{'; '.join(_differences(curve, nearest))}"
            )
        if not (usable := [scale for scale in same if not _flaw(scale)]):
            raise InputError(f"{_name(same[0])} cannot set the scale: {_flaw(same[0])}")
        scale = usable[0]
        results = scale.points[0].summary.scales.results
        curve.units = Units(_name(scale), results, w0, curve.physics["lattice.size"][3])
        warnings += [text for text in _doubts(scale) if text not in warnings]
    return replace(study, warnings=warnings)


def _name(curve: Curve) -> str:
    return curve.chains[0].name


def _differences(curve: Curve, scale: Curve) -> list[str]:
    keys = (
        key
        for key in {**curve.physics, **scale.physics}
        if key.startswith("action.") and key != "action.theta"
    )
    values = {key: [one.physics.get(key) for one in (scale, curve)] for key in keys}
    spelled = {key: ["not set" if one is None else show(one) for one in pair] for key, pair in values.items()}
    return [
        "{} is {} there, and {} here".format(key, *spelled[key])
        for key in values
        if len(set(values[key])) > 1
    ]


def _flaw(scale: Curve) -> str:
    size, (point, *others) = scale.physics["lattice.size"], scale.points
    if size[3] < min(size[:3]):
        return f"{spell(size)} has a temperature, and its time extent should be at least the spatial one"
    if others or point.baryon_number:
        return "it has baryons in its box"
    if "w0" in point.summary.withheld:
        return f"it has no w0, because {point.summary.withheld['w0']}"
    if "w0" not in point.summary.scales.results:
        return "it has not measured the flow, which measure.flow_time switches on"
    return "" if point.summary.scales.results["w0"].error >= 0 else "its w0 has no error yet; raise run.steps"


def _doubts(scale: Curve) -> Iterator[str]:
    summary, name = scale.points[0].summary, _name(scale)
    yield from (f"the scale {name}: {text}" for text in summary.warnings)
    w0, box = summary.scales.results["w0"], min(scale.physics["lattice.size"])
    if _SMOOTHING * w0.value < 2:
        yield f"coarse scale: w0/a is only {w0} in {name}, so other quantities would give other spacings"
    if 2 * _SMOOTHING * w0.value > box:
        yield f"small box: with w0/a = {w0}, the flow in {name} feels the extent {box}, which shifts w0"
