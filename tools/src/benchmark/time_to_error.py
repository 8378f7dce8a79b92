"""The processor time to an error of μ_B/T and of an accepted trajectory, beside an earlier release.

The time to an error is the product of two figures. The variance that a step leaves comes from long chains
with default settings, which may run on a busy machine. The seconds of a step come from short continuations of
those chains, in which the two releases take turns.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import exp, hypot, log, sqrt
from pathlib import Path

import numpy as np

import parlqcd
from parlqcd.analysis import gamma
from parlqcd.analysis.estimate import Estimate
from tools.src.benchmark.one_rank import BARYON, IMPROVED
from tools.src.benchmark.releases import BASELINE, Release
from tools.src.validate.chains import EIGHT, Keys

_SEEDS = 1, 2, 3
#: The error of μ_B/T whose time is stated.
_ERROR = 0.05


@dataclass(frozen=True)
class Problem:
    """The measured steps of each seed with the baseline and now, and the steps of each that are timed."""

    name: str
    words: str
    keys: Keys
    steps: tuple[int, int]
    timed: tuple[int, int]

    def chain(self, now: bool, seed: int) -> tuple[str, Keys]:
        """Its name and its input."""
        keys = {"run.checkpoint_seconds": 60, "run.steps": self.steps[now], "run.seed": seed}
        return f"{self.name}-{seed}", {**self.keys, **keys}


_WINDOW = {
    "lattice.size": [4, 4, 4, 8],
    "action.kappa": 0.15,
    "projection.baryon_number": 0,
    "projection.up_to": 1,
}
_DENSE = {"action.beta": 5.3, "projection.baryon_number": 6}
PROBLEMS = (
    Problem("small", "B = 1 on 4⁴", BARYON, (1600, 3000), (60, 180)),
    Problem("large", "B = 1 on 8³×4", {**BARYON, "lattice.size": [8, 8, 8, 4]}, (500, 1000), (16, 36)),
    Problem("dense", "B = 6 on 4⁴", BARYON | _DENSE, (800, 1500), (48, 120)),
    Problem("window", "B = 0 to 1 on 4³×8", BARYON | _WINDOW, (300, 1000), (20, 60)),
)
_CLOVER = {"action.beta": 1.6, "action.kappa": 0.1353, "action.csw": 2.065, "action.flavours": 4}
_SIX = {"lattice.size": [6, 6, 6, 4]}
TRAJECTORIES = (
    Problem("wilson", "Wilson quarks on 8⁴", EIGHT, (100, 200), (24, 48)),
    Problem("four", "Four clover flavours on 6³×4", _SIX | IMPROVED | _CLOVER, (100, 200), (36, 72)),
)


def variance_per_step(chains: Sequence[Sequence[tuple[np.ndarray, np.ndarray]]]) -> list[Estimate]:
    """N times the squared error of μ_B/T after N steps, for each set of chains of one problem.

    A chain is given by the real parts of R_{B+1} and of R_B over its weight. Their ratio is the same for all
    sets, so it is taken from all together: a set with a weak signal would otherwise pass on that noise.
    """
    sums = np.array([np.sum([np.sum(chain, axis=1) for chain in own], axis=0) for own in chains])
    results, z = [], sums[:, 0].sum() / sums[:, 1].sum()
    for own in chains:
        series = [(above / z - here) / np.mean([chain[1].mean() for chain in own]) for above, here in own]
        tau = np.mean([gamma.mean(one).tau_int for one in series])
        # The error of a variance is the scatter of the squared means of long blocks.
        length = round(8 * tau)
        blocks = np.concatenate(
            [one[: len(one) // length * length].reshape(-1, length).mean(1) for one in series]
        )
        variance = 2 * tau * np.mean(np.concatenate(series) ** 2)
        results.append(
            Estimate(variance, variance * np.std(blocks**2) / np.mean(blocks**2) / sqrt(len(blocks)))
        )
    return results


def _weights(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    steps = parlqcd.history(folder)
    ending = "" if "ratio_up" in steps else "_B0"
    return steps[f"ratio_up{ending}"].real, steps[f"phase{ending}"].real


def _seconds(releases: Sequence[Release], problem: Problem, seeds: Sequence[int]) -> np.ndarray:
    """[seed, release]."""
    pairs = list(zip((False, True), releases, strict=True))
    return np.array(
        [[one.seconds(*problem.chain(now, seed), problem.timed[now]) for now, one in pairs] for seed in seeds]
    )


def _folders(releases: Sequence[Release], problem: Problem, seeds: Sequence[int]) -> list[list[Path]]:
    return [
        [one.chain(*problem.chain(bool(now), seed)) for seed in seeds] for now, one in enumerate(releases)
    ]


def errors(output: Path) -> Iterator[str]:
    releases, ratios = [Release.of(commit, output) for commit in (BASELINE, None)], []
    for problem in PROBLEMS:
        folders = _folders(releases, problem, _SEEDS)
        then, now = variance_per_step([list(map(_weights, own)) for own in folders])
        seconds = _seconds(releases, problem, _SEEDS)
        before, after = seconds.mean(axis=0)
        timing = np.std(np.log(seconds[:, 1] / seconds[:, 0]), ddof=1) / sqrt(len(_SEEDS))
        ratio, error = (
            after * now.value / (before * then.value),
            hypot(timing, *(v.error / v.value for v in (then, now))),
        )
        ratios.append((log(ratio), error))
        yield (
            f"{problem.words}: a step takes {after:.3f} s and leaves the variance {now}; with {BASELINE}, "
            f"{before:.3f} s and {then}. An error of {_ERROR} takes {after * now.value / _ERROR**2:.0f} s, "
            f"which is {Estimate(ratio, ratio * error)} of the time"
        )
    logarithms, spreads = np.transpose(ratios)
    mean = exp(logarithms.mean())
    yield f"The geometric mean: {Estimate(mean, mean * float(np.linalg.norm(spreads)) / len(ratios))}"


def trajectories(output: Path) -> Iterator[str]:
    releases = [Release.of(commit, output) for commit in (BASELINE, None)]
    for problem in TRAJECTORIES:
        chances = [
            2 / (1 + np.exp(np.abs(parlqcd.history(folder)["delta_h"])))
            for (folder,) in _folders(releases, problem, _SEEDS[:1])
        ]
        (before, after), (then, now) = (
            _seconds(releases, problem, _SEEDS[:1] * 2).mean(0),
            map(gamma.mean, chances),
        )
        yield (
            f"{problem.words}: a trajectory takes {after:.3f} s, with {now} accepted; with {BASELINE}, "
            f"{before:.3f} s and {then}. An accepted one takes "
            f"{after / now.value / (before / then.value):.2f} of the time"
        )
