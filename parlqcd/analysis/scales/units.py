"""From lattice units to MeV and fm."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import hypot, isnan
from typing import NamedTuple

from parlqcd.analysis.estimate import Estimate

#: In MeV·fm.
HBAR_C = 197.3269804
#: In fm. The average for 2 + 1 flavours of the FLAG Review 2024, arXiv:2411.04268.
PHYSICAL_W0 = Estimate(0.17355, 0.00092)


class Unit(NamedTuple):
    """That of a quantity which is given over this `power` of T, or of 1/a. It has so many factors `mev`."""

    ending: str
    power: int
    mev: int
    is_thermal: bool = True


_ENERGY, _DENSITY = Unit("MeV", 1, 1), Unit("per_fm3", 3, 0)
_MASS, _LENGTH = Unit("MeV", 1, 1, False), Unit("fm", -1, 0, False)
#: By the name of a result.
UNITS: Mapping[str, Unit] = {
    **dict.fromkeys(("temperature", "mu", "mu_baryon", "mu_down", "free_energy", "barrier"), _ENERGY),
    **dict.fromkeys(("static_quark", "static_antiquark"), _ENERGY),
    **dict.fromkeys(("density", "mu_density", "lower_density", "upper_density"), _DENSITY),
    **dict.fromkeys(("pion_mass", "rho_mass", "nucleon_mass", "energy"), _MASS),
    **dict.fromkeys(("spacing", "box"), _LENGTH),
    "pressure": Unit("MeV_per_fm3", 4, 1),
    "interface_tension": Unit("MeV_per_fm2", 3, 1),
}


@dataclass(frozen=True)
class Units:
    """For a lattice of this `time_extent`, from the `results` of the run `source` at zero temperature."""

    source: str
    results: Mapping[str, Estimate]
    physical_w0: Estimate
    time_extent: int

    @property
    def spacing(self) -> float:
        """a in fm."""
        return self.physical_w0.value / self.results["w0"].value

    @property
    def relative_error(self) -> float:
        """That of a."""
        return hypot(*(one.error / one.value for one in (self.physical_w0, self.results["w0"])))

    def factor(self, name: str) -> float:
        """What turns the result of this name into its physical unit."""
        unit = UNITS[name]
        return HBAR_C**unit.mev / (self.spacing * (self.time_extent if unit.is_thermal else 1)) ** unit.power

    def converted(self, results: Mapping[str, Estimate | float]) -> dict[str, Estimate]:
        """Those that have a unit, by names such as "mu_baryon_MeV". Their errors include that of a."""
        found = {}
        for name in (name for name in results if name in UNITS):
            given, factor, unit = results[name], self.factor(name), UNITS[name]
            value, error = (given.value, given.error) if isinstance(given, Estimate) else (given, 0.0)
            if not isnan(value):
                error = hypot(error, value * unit.power * self.relative_error)
                found[f"{name}_{unit.ending}"] = Estimate(value * factor, error * factor)
        return found
