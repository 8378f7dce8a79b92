"""μ_B = F(B+1) − F(B) in a scan, from the chains on both sides of it (see docs/scans.md).

The chain at B gives Z_{B+1}/Z_B, and the one at B + 1 gives its inverse. The two are independent. But each
chain serves two slopes, μ_{B−1} and μ_B, which are therefore correlated.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import hypot, log
from typing import Any, NamedTuple

import numpy as np

from parlqcd.analysis import gamma, health
from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.phase_averages import CLEAR_SIGNAL, IMPRECISE, History, floor_down, sector_below
from parlqcd.analysis.summary import Summary

#: A numerical floor rivals a statistical error from this share of it.
FLOOR_RIVAL = 0.5
#: Why a run's errors cannot be believed. Each goes on from "the run at B = 2".
STUCK = "is stuck"
SPLIT = "has replicas that disagree"
FLOORED = "has a numerical error that rivals its statistical one"
HELD = "is held in the wrong centre sector"
WEAK = "has only a weak signal"
NEGLECTED = "rests on a B that its uneven window neglects"
UNTRAVELLED = "has made too few round trips through its window"


@dataclass(frozen=True)
class Side:
    """μ_B/T at B = `baryon_number`, from the chain at `chain` alone. `flaw` says why its error is wrong."""

    baryon_number: int
    chain: int
    mu: Estimate
    fluctuations: np.ndarray
    flaw: str = ""


class Part(NamedTuple):
    """What one chain adds to a result's error: a `share` of it, by `fluctuations` in units of their error."""

    chain: int
    share: float
    fluctuations: np.ndarray


def sides_of(
    chain: int, measured: History, summary: Summary, chain_flaw: str, below: bool, warnings: list[str]
) -> Iterator[Side]:
    """What a chain gives: μ_B, and if `below` is asked for μ_{B−1}. `warnings` has the chain's, and gains."""
    if not (summary.phase and summary.plaquette):
        return
    clear = summary.phase.exceeds(0, CLEAR_SIGNAL)
    phase = measured["phase"].real

    def side(baryons: int, mu: Estimate, column: str, floors: np.ndarray, sector: str) -> Side:
        ratio = measured[column].real
        change = phase / phase.mean() - ratio / ratio.mean()
        floor = floors.mean() / ratio.mean() + np.mean(measured.get("floor", 0)) / phase.mean()
        sinks = any(text.startswith(f"{sector} {IMPRECISE}") for text in warnings)
        flaw = chain_flaw if mu.error >= 0 else STUCK
        flaw = flaw or (FLOORED if sinks or not floor < FLOOR_RIVAL * mu.error else "")
        # Where a ratio passes for a signal by chance, μ_B/T is far too low, and would feign an S.
        flaw = flaw or ("" if clear and mu.error < 1 / CLEAR_SIGNAL else WEAK)
        return Side(baryons, chain, mu, change if baryons == chain else -change, flaw)

    if below and "ratio_down" in measured:
        floors = floor_down(measured, chain)
        if z := sector_below(measured, floors, warnings):
            # The errors of a frozen chain are unknown.
            errors = (z.error / z.value, z.tau_int) if summary.phase.error >= 0 else ()
            yield side(chain - 1, Estimate(log(z.value), *errors), "ratio_down", floors, "R_{B-1}")
    if summary.mu_baryon:
        yield side(chain, summary.mu_baryon, "ratio_up", measured["floor_up"], "R_{B+1}")


def weights_of(estimates: Sequence[Estimate]) -> np.ndarray:
    """For the mean of independent estimates: the inverse variances, or equal ones if those are unknown."""
    errors = np.array([estimate.error for estimate in estimates])
    weights = (errors.min() / errors) ** 2 if (errors > 0).all() else np.ones(len(errors))
    return weights / weights.sum()


def tension(estimates: Sequence[Estimate]) -> float:
    """By how many errors two independent estimates differ. Zero if there are no two, or no errors."""
    if len(estimates) != 2:
        return 0.0
    first, second = estimates
    error = hypot(first.error, second.error)
    return abs(first.value - second.value) / error if error > 0 else 0.0


def disagreement(baryon_number: int, estimates: Sequence[Estimate]) -> Iterator[str]:
    """`estimates` are μ_B/T from the chain at B and from that at B + 1."""
    if (sigmas := tension(estimates)) > health.SIGMAS:
        yield (
            f"neighbours disagree: mu_B/T at B = {baryon_number} is {estimates[0]} from its own run, but "
            f"{estimates[1]} from the next, {sigmas:.1f} errors apart; they are too short, biased, or "
            "held in different phases"
        )


@dataclass(frozen=True)
class Slope:
    """μ_B/T from one or two `sides`, in the order of their chains."""

    sides: Sequence[Side]

    @property
    def baryon_number(self) -> int:
        return self.sides[0].baryon_number

    @property
    def used(self) -> Sequence[Side]:
        """A side with a flaw counts only if there is no better one, and one without an error last of all."""
        sound = [side for side in self.sides if not side.flaw]
        return sound or [side for side in self.sides if side.mu.error > 0] or self.sides

    @property
    def weights(self) -> np.ndarray:
        return weights_of([side.mu for side in self.used])

    @property
    def sound(self) -> bool:
        """Whether its error can be believed."""
        return not self.used[0].flaw and tension([side.mu for side in self.used]) <= health.SIGMAS

    @property
    def mu(self) -> Estimate:
        """The weighted mean. If the sides disagree, its error grows until they no longer do."""
        estimates, weights = [side.mu for side in self.used], self.weights
        if len(estimates) == 1:
            return estimates[0]
        values, errors, times = np.array([(e.value, e.error, e.tau_int) for e in estimates]).T
        scale = sigmas if (sigmas := tension(estimates)) > health.SIGMAS else 1
        error = scale * np.linalg.norm(weights * errors)
        return Estimate(float(weights @ values), float(error), float(weights @ times))

    @property
    def parts(self) -> list[Part]:
        """Of a sound slope."""
        return [
            Part(side.chain, weight * side.mu.error / self.mu.error, side.fluctuations / side.mu.error)
            for side, weight in zip(self.used, self.weights, strict=True)
        ]

    def estimates(self) -> dict[str, Estimate]:
        """The mean, and what each chain says alone."""
        names = {self.baryon_number: "from_lower_run", self.baryon_number + 1: "from_upper_run"}
        return {"mu_baryon": self.mu} | {names[side.chain]: side.mu for side in self.sides}

    def as_json(self) -> dict[str, Any]:
        return {name: estimate.as_json() for name, estimate in self.estimates().items()} | {
            "sound": self.sound
        }


def correlation(results: Sequence[Sequence[Part]], one_chain: bool = False) -> np.ndarray:
    """The matrix of correlation coefficients. In a window, `one_chain` has served all baryon numbers."""
    matrix = np.eye(len(results))
    chains = defaultdict(list)
    for i, result in enumerate(results):
        for part in result:
            chains[None if one_chain else part.chain].append((i, part))
    for parts in chains.values():
        for (i, first), (j, second) in combinations(parts, 2):
            shared = first.share * second.share * _coefficient(first.fluctuations, second.fluctuations)
            matrix[i, j] = matrix[j, i] = matrix[i, j] + shared
    return matrix


def _coefficient(x: np.ndarray, y: np.ndarray) -> float:
    """From the variances 2(1 ± ρ) of the sum and the difference, so that it always lies within ±1."""
    plus, minus = (gamma.derived(0, x + sign * y).error for sign in (1, -1))
    return (plus**2 - minus**2) / (plus**2 + minus**2)
