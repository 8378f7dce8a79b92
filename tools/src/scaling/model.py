"""The time of a step as a sum of prices times counts, fitted part by part."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from parlqcd.errors import InputError
from tools.src.scaling.measurement import Measurement
from tools.src.scaling.work import Work


class Term(NamedTuple):
    """How one of `Work.counts` enters the model, and how people quote its price."""

    part: str
    label: str
    unit: str

    def quote(self, seconds: float) -> float:
        """Seconds for one count in `unit`."""
        return 1e-9 / seconds if self.is_rate else 1e6 * seconds

    def seconds(self, quoted: float) -> float:
        """The inverse of `quote`."""
        return 1e-9 / quoted if self.is_rate else 1e-6 * quoted

    @property
    def is_rate(self) -> bool:
        return self.unit.endswith("/s")


TERMS = {
    "cg_flop": Term("kernel", "Kernel rate in CG, vector updates included", "GFlop/s"),
    "lanczos_flop": Term("kernel", "Kernel rate in batched Lanczos", "GFlop/s"),
    "iterations": Term("kernel", "Fixed cost of an iteration", "µs"),
    "messages": Term("halos", "Latency of a message", "µs"),
    "bytes": Term("halos", "Bandwidth of a rank, packing included", "GB/s"),
    "sum_stages": Term("sums", "Global sum, for each doubling of the ranks", "µs"),
    "force_sites": Term("forces", "Forces, for a site and an outer step", "µs"),
    "hmc_steps": Term("forces", "Forces, for an outer step", "µs"),
    "estimator_sites": Term("estimator", "Rest of the estimator, for a site", "µs"),
    "lanczos_iterations": Term("estimator", "Rest of the estimator, for a batch's iteration", "µs"),
    "sites": Term("other", "I/O and all else, for a site", "µs"),
    "steps": Term("other", "I/O and all else, for a step", "µs"),
}
#: The share of the weight's time that passes before the gauge test, and that a rejection costs the scout.
_UNTIL_THE_TEST = 0.6
PARTS = tuple(dict.fromkeys(term.part for term in TERMS.values()))


@dataclass(frozen=True)
class Model:
    """Seconds for one of each count. A count that no run has exercised has no price."""

    prices: Mapping[str, float]

    def covers(self, work: Work) -> bool:
        return all(name in self.prices for name, count in work.counts().items() if count)

    def parts(self, work: Work) -> dict[str, float]:
        """Seconds a step in each part. Of a scout and a leader, those of the slower one."""
        if work.groups > 1:
            scout, leader = self.parts(work.of_scout()), self.parts(work.of_leader())
            slower = max(scout, leader, key=lambda parts: sum(parts.values()))
            lost = work.rejected * _UNTIL_THE_TEST * sum(leader.values())
            return slower | {"other": slower["other"] + lost}
        parts = dict.fromkeys(PARTS, 0.0)
        for name, count in work.counts().items():
            if count:
                parts[TERMS[name].part] += count * self.prices[name]
        return parts

    def seconds(self, work: Work) -> float:
        return sum(self.parts(work).values())


def by_model_part(measurement: Measurement) -> dict[str, float]:
    """The measured time, with every part that the model does not know under "other"."""
    known = {part: measurement.parts.get(part, 0.0) for part in PARTS if part != "other"}
    return known | {"other": measurement.seconds - sum(known.values())}


def fit(measurements: Sequence[Measurement]) -> Model:
    """The prices, none negative, with the least squared errors relative to each run's whole step.

    Runs in groups are left out, since their leader's clock lacks the trajectories. So they test the model.
    """
    measurements = [measurement for measurement in measurements if measurement.work.groups == 1]
    if not measurements:
        raise InputError("the model needs a run without groups: add one rank, or a lattice to --strong")
    counts = [measurement.work.counts() for measurement in measurements]
    totals = np.array([measurement.seconds for measurement in measurements])
    prices: dict[str, float] = {}
    for part in PARTS:
        names = [name for name, term in TERMS.items() if term.part == part and any(c[name] for c in counts)]
        if names:
            design = np.array([[row[name] for name in names] for row in counts]) / totals[:, None]
            times = np.array([by_model_part(measurement)[part] for measurement in measurements]) / totals
            scales = np.linalg.norm(design, axis=0)  # The counts span ten orders of magnitude.
            prices.update(zip(names, map(float, nnls(design / scales, times)[0] / scales), strict=True))
    return Model(prices)
