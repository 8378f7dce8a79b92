"""What an axis shows: a result of a study, in lattice units or in physical ones, or a key of the action."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from parlqcd.analysis.curves import Curve, Mark, Study, physical
from parlqcd.report.figures.symbols import PHYSICAL, mean_symbol, own_symbol

_KEYS = "beta", "kappa", "mass", "theta", "csw", "kappa_u", "kappa_s", "mass_s", "stout_steps", "stout_rho"


@dataclass(frozen=True)
class Quantity:
    """The result of this `name`, or "B", or "density" for places that are given in B."""

    study: Study
    name: str
    is_place: bool = False

    @property
    def label(self) -> str:
        if self._is_own:
            return own_symbol(self.name)
        return (
            PHYSICAL[self.name]
            if self.study.curves[0].units and self.name in PHYSICAL
            else mean_symbol(self.name)
        )

    def factor(self, curve: Curve) -> float:
        """What turns a curve's number into the one that is drawn. A scale's error is left to the legend."""
        unit = curve.density_unit if self.is_place and self.name == "density" else 1.0
        return (
            unit * curve.units.factor(self.name)
            if curve.units and self.name in PHYSICAL and not self._is_own
            else unit
        )

    @property
    def _is_own(self) -> bool:
        return not self.is_place and self.name in self.study.own_names


def scaled(marks: Iterable[Mark], curve: Curve, x: Quantity, y: Quantity) -> list[Mark]:
    """A curve's marks as they are drawn."""
    width, height = x.factor(curve), y.factor(curve)
    return [Mark(width * place, result and result.times(height), trust) for place, result, trust in marks]


def title_of(study: Study) -> str:
    """What all curves have in common, with the parts of the action that go without saying in a table."""
    words, every = study.title.split(", "), [curve.physics for curve in study.curves]
    sizes = {one["lattice.size"] for one in every}
    if len(sizes) > 1 == len(spaces := {size[:3] for size in sizes}):
        words.insert(0, "x".join([*map(str, spaces.pop()), "N_t"]))
    if all(one.get("action.kappa") for one in every):
        words += ["flavours = 2"] * all(one.get("action.flavours") == 2 for one in every) + ["Wilson quarks"]
    words += ["plaquette action"] * all(one.get("action.c1") == 0 for one in every)
    idle = ("hnmc", "hmc", "knmc", "exact", "noisy")
    return ", ".join(
        word for word in dict.fromkeys(words) if word and word not in idle and not word.startswith("B = ")
    )


def legend_of(label: str, curve: Curve) -> str:
    """A curve's `label`, with its temperature and its pion if they are known."""
    known = physical.setting(curve)
    words = [f"T = {known['temperature_MeV']} MeV"] if known else []
    words += [f"pion_over_rho = {known['pion_over_rho']}"] if "pion_over_rho" in known else []
    return ", ".join(filter(None, [label, *words]))


def family_of(curve: Curve, *keys: str) -> str:
    """The curve's label without these keys, and without its window."""
    words = curve.label.split(", ")
    return ", ".join(word for word in words if word and word.partition(" =")[0] not in (*keys, "B"))


def key_value(curve: Curve, key: str) -> Any:
    """That of a key of the action, or None. Thin links lie at 0 on an axis of the smearing."""
    return curve.physics.get(f"action.{key}", 0 if key.startswith("stout") else None)


def varied_key(study: Study) -> str:
    """The first that all curves have, and that differs among them."""
    values = {key: {key_value(curve, key) for curve in study.curves} for key in _KEYS}
    if len(values["stout_steps"] - {0}) == 1 < len(values["stout_rho"] - {0}):
        del values["stout_steps"]
    return next((key for key, found in values.items() if len(found) > 1 and None not in found), "beta")
