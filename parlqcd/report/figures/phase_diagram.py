"""Where each curve has its transition, against the temperature or the key that differs among the curves."""

from collections import defaultdict
from itertools import cycle
from math import isfinite
from typing import TYPE_CHECKING

import numpy as np

from parlqcd.analysis.curves import PEAKED, Curve, physical
from parlqcd.analysis.estimate import Estimate
from parlqcd.report.figures.drawing import GREY
from parlqcd.report.figures.quantities import Quantity, family_of, key_value, varied_key
from parlqcd.report.figures.symbols import PHYSICAL, symbol, typeset

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_boundary(x: Quantity, axes: "Axes") -> None:
    """`x` is μ_B, or a place on the axis of B."""
    key, families = varied_key(x.study), defaultdict(list)
    for curve in x.study.curves:
        families[family_of(curve, key)].append(curve)
    for (family, curves), colour in zip(families.items(), cycle(("black", GREY, "purple", "brown"))):
        for peaked, marker in zip(("", *PEAKED), "ox+", strict=True):
            rows = [
                (x.factor(curve) * found.value, x.factor(curve) * found.error, *_height(curve, key))
                for curve in curves
                if peaked == ("" if curve.maxwell else curve.peaked)
                for found in _transition(curve, x.is_place)
                if isfinite(found.value)
            ]
            if rows:
                values, errors, heights, spreads = np.array(rows).T
                kind = f"peak of {symbol(peaked)}" if peaked else "coexistence"
                label = ", ".join(filter(None, [typeset(family), kind]))
                bars = spreads if spreads.any() else None
                axes.errorbar(values, heights, bars, errors, marker, color=colour, capsize=2, label=label)
    axes.set(xlabel=x.label, ylabel=PHYSICAL["temperature"] if x.study.curves[0].units else symbol(key))
    axes.set_xlim(left=min(0.0, axes.get_xlim()[0]))
    axes.ticklabel_format(useOffset=False)


def _height(curve: Curve, key: str) -> tuple[float, float]:
    """With its error."""
    temperature = physical.setting(curve).get("temperature_MeV")
    return (temperature.value, temperature.error) if temperature else (key_value(curve, key), 0.0)


def _transition(curve: Curve, in_baryons: bool) -> list[Estimate]:
    """Its baryon numbers, or its μ_B/T."""
    if found := curve.maxwell:
        return [found.lower, found.upper] if in_baryons else [found.mu]
    return [curve.peak.baryon_number if in_baryons else curve.peak.mu_baryon] if curve.peak else []
