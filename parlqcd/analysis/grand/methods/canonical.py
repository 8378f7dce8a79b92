"""Z(μ) = Σ_B e^{Bμ} Z_B from runs at fixed baryon number, each of which gives Z_{B±1}/Z_B."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import nan

import numpy as np

from parlqcd.analysis import health
from parlqcd.analysis.branch_point import NOTICED, branch_points, share_beyond
from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.grand.average import Average, Samples, linear
from parlqcd.analysis.grand.baryon_sums import checked, fugacities, sector_rows
from parlqcd.analysis.grand.point import Fault, Point, Row, effective_samples, normalized
from parlqcd.analysis.grand.rooted import withheld
from parlqcd.analysis.phase_averages import FLOOR_LARGE, SIGNAL, History, floor_down, observables
from parlqcd.analysis.slopes import disagreement, weights_of
from parlqcd.errors import InputError


@dataclass(frozen=True)
class CanonicalRun:
    """The measured steps of a chain at `baryon_number`, with B_N = `sectors`."""

    baryon_number: int
    sectors: int
    seed: int
    steps: np.ndarray
    history: History

    def columns(self) -> dict[str, np.ndarray]:
        """With the neighbouring sectors named by their distance from B = 0, since Z_{−B} = Z_B."""
        history, b = self.history, self.baryon_number
        sides = [(history["ratio_up"], history["floor_up"]), (history["ratio_down"], floor_down(history, b))]
        (outer, outer_floor), (inner, inner_floor) = sides[:: -1 if b < 0 else 1]
        # With fewer sectors, |B| + 1 mixes with one that is as large.
        unmixed = self.sectors > 2 * abs(b) + 2
        return observables(history) | {
            "baryons": np.full(len(self.steps), abs(b)),
            "phase": history["phase"],
            "inner": inner.real,
            "outer": outer.real,
            "phase_floor": history["floor"],
            "inner_floor": inner_floor,
            "outer_floor": outer_floor if unmixed else np.full(len(self.steps), np.inf),
            "branch_point": branch_points(history),
            "stuck": np.full(len(self.steps), health.is_stuck(history)),
        }


class Canonical:
    """The sectors from B = 0 up to the first that the runs do not reach."""

    def __init__(self, runs: Sequence[CanonicalRun]) -> None:
        parts = [run.columns() for run in runs]
        self._columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        self._names, baryons = list(observables(runs[0].history)), self._columns["baryons"]
        seeds = np.concatenate([np.full(len(run.steps), run.seed, np.uint64) for run in runs])
        steps = np.concatenate([run.steps for run in runs])
        distributions = np.unique(baryons, return_inverse=True)[1]
        self._samples = Samples(distributions, seeds, steps, self._columns["plaquette"])

        self.warnings: list[str] = []
        self._z = [Average(1.0, np.zeros(len(steps)))]
        while ratio := self._link(len(self._z) - 1):
            self._z.append(self._z[-1] * ratio)
        last = len(self._z) - 1
        self._weights = [self._sector(b) for b in range(last + 1)]
        if last == 0:
            raise InputError("Z(mu) starts from Z_1/Z_0, which takes a run at B = 0 or 1 that has a signal")
        self.z_ratio: Estimate = self._samples.estimate(self._z[1])
        if last <= baryons.max():
            self.warnings.append(
                f"the sum ends at B = {last}: no run gives Z_{last + 1}/Z_{last}"
                " above its noise and numerical error"
            )

    def _of_run(self, b: int, column: str) -> np.ndarray:
        """A column in the runs at ±b, and zero in the others."""
        return np.where(self._columns["baryons"] == b, self._columns[column], 0)

    def _with_signal(self, b: int, column: str) -> Average | None:
        total = Average.total(self._of_run(b, column).real)
        floor = self._of_run(b, f"{column}_floor").sum()
        clear = self._samples.estimate(total).exceeds(0, SIGNAL) and floor < FLOOR_LARGE * total.value
        return total if clear else None

    def _link(self, b: int) -> Average | None:
        """Z_{b+1}/Z_b from the runs at b and at b + 1. One that is stuck counts only if there is no other."""
        slopes = {}
        for run, above, below in ((b, "outer", "phase"), (b + 1, "phase", "inner")):
            if (numerator := self._with_signal(run, above)) and (
                denominator := self._with_signal(run, below)
            ):
                slopes[run] = (denominator / numerator).log()
        if not slopes:
            return None
        estimates = {run: self._samples.estimate(slope) for run, slope in slopes.items()}
        self.warnings += disagreement(b, list(estimates.values()))
        used = [run for run in slopes if not self._of_run(run, "stuck").any()] or list(slopes)
        weights = weights_of([estimates[run] for run in used])
        return linear(-weights, [slopes[run] for run in used]).exp()

    def _sector(self, b: int) -> np.ndarray:
        """Weights for averages at b: from its own run, or else from a neighbour."""
        sources = ((b, "phase"), (b - 1, "outer"), (b + 1, "inner"))
        found = (self._of_run(*source) for source in sources if self._with_signal(*source))
        return next(found, np.full(len(self._columns["phase"]), nan))

    def _moments(self, b: int) -> dict[str, Average]:
        """Z_b⟨O⟩_b, and under "modulus" Z_b/⟨phase⟩_b."""
        weights = self._weights[b]
        sums = {name: self._columns[name] * weights.real for name in self._names} | {
            "modulus": np.abs(weights)
        }
        scale = self._z[b] / Average.total(weights.real)
        return {name: scale * Average.total(terms) for name, terms in sums.items()}

    def at(self, mu: float) -> Point:
        ahead, behind = fugacities(mu, len(self._z))
        z, sectors = linear(ahead + behind, self._z), [self._moments(b) for b in range(len(self._z))]
        moments = {"baryon_number": linear((ahead - behind) * np.arange(len(ahead)), self._z)}
        moments |= {name: linear(ahead + behind, [sector[name] for sector in sectors]) for name in sectors[0]}
        phase = normalized(self._samples, moments.pop("modulus"), {"phase": z})
        results = normalized(self._samples, z, moments)
        sizes = np.array([sector.value for sector in self._z])
        weights = (sizes * (ahead + behind)) @ [weights / weights.real.sum() for weights in self._weights]
        point = Point(mu, results | phase, effective_samples(weights), [] if results else [Fault.NO_SIGNAL])
        if share_beyond(self._columns["branch_point"], np.nan_to_num(weights), mu) > NOTICED:
            return withheld(point)
        return checked(point, sizes, np.zeros(len(sizes)))

    def tables(self) -> dict[str, list[Row]]:
        moments = [{name: self._moments(b)[name] for name in self._names} for b in range(len(self._z))]
        return {"sectors": sector_rows(self._samples, self._z, moments)}
