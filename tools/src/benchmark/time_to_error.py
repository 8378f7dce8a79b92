"""The processor time to an error of μ_B/T, and the time of a trajectory.

The time to an error is the product of two figures: the variance that a step leaves, from long chains with
default settings, and the seconds of a step.
"""

import time
from collections.abc import Iterator, Sequence
from math import sqrt
from pathlib import Path

import numpy as np

import parlqcd
from parlqcd.analysis import gamma
from parlqcd.analysis.estimate import Estimate
from parlqcd.inputs.input_file import read_settings
from parlqcd.io.store import latest_links
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.chain import Chain
from tools.src.benchmark.one_rank import BARYON, IMPROVED
from tools.src.validate.chains import EIGHT, Keys, run

_SEEDS = 1, 2, 3
#: The error of μ_B/T whose time is stated, and the processor seconds over which steps are timed.
_ERROR, _TIMED = 0.05, 10.0
_SIX, _EIGHT = ({"lattice.size": [extent, extent, extent, 4]} for extent in (6, 8))
_CLOVER = {"action.beta": 1.6, "action.kappa": 0.1353, "action.csw": 2.065, "action.flavours": 4}
PROBLEMS: dict[str, tuple[str, Keys]] = {
    "small": ("B = 1 on 4⁴", BARYON | {"run.steps": 3000}),
    "large": ("B = 1 on 8³×4", BARYON | _EIGHT | {"run.steps": 1000}),
    "dense": ("B = 6 on 4⁴", BARYON | {"action.beta": 5.3, "projection.baryon_number": 6, "run.steps": 1500}),
    "thick": ("B = 3 on 6³×4", BARYON | _SIX | {"projection.baryon_number": 3, "run.steps": 1000}),
}
TRAJECTORIES: dict[str, tuple[str, Keys]] = {
    "wilson": ("Wilson quarks on 8⁴", EIGHT | {"run.steps": 200}),
    "four": ("Four clover flavours on 6³×4", _SIX | IMPROVED | _CLOVER | {"run.steps": 200}),
}


def variance_per_step(chains: Sequence[tuple[np.ndarray, np.ndarray]]) -> Estimate:
    """N times the squared error of μ_B/T after N steps, from Re R_{B+1} and Re R_B in each chain."""
    above, here = np.mean(np.concatenate(chains, axis=1), axis=1)
    series = [up / above - own / here for up, own in chains]
    tau = np.mean([gamma.mean(one).tau_int for one in series])
    # The error of a variance is the scatter of the squared means of long blocks.
    length = round(8 * tau)
    blocks = np.concatenate(
        [one[: len(one) // length * length].reshape(-1, length).mean(1) for one in series]
    )
    variance = 2 * tau * np.mean(np.concatenate(series) ** 2)
    return Estimate(variance, variance * np.std(blocks**2) / np.mean(blocks**2) / sqrt(len(blocks)))


def _seconds(folder: Path, keys: Keys) -> float:
    """Of one core for a further step of a chain, which is not kept."""
    lattice, links, stored = latest_links(folder, Communicator())
    chain = Chain(lattice, read_settings({}, keys).chain, links, stored.state)
    chain.step()
    began, steps = time.process_time(), 0
    while time.process_time() < began + _TIMED or steps % 6:  # Every sixth step is a short one.
        chain.step()
        steps += 1
    return (time.process_time() - began) / steps


def errors(output: Path) -> Iterator[str]:
    for name, (words, keys) in PROBLEMS.items():
        chains = {output / f"{name}-{seed}": {**keys, "run.seed": seed} for seed in _SEEDS}
        for folder, own in chains.items():
            run(folder, own)
        histories = list(map(parlqcd.history, chains))
        with gamma.with_slow_mode(max(gamma.window_share(steps["plaquette"]) for steps in histories)):
            variance = variance_per_step([(one["ratio_up"].real, one["phase"].real) for one in histories])
        seconds = np.mean([_seconds(*chain) for chain in chains.items()])
        (point,) = parlqcd.analyze(list(chains))["curves"][0]["points"]
        phase, mu = (
            Estimate(**point[name]) if name in point else "no signal" for name in ("phase", "mu_baryon")
        )
        yield (
            f"{words}: the phase is {phase} and μ_B/T is {mu}. A step takes {seconds:.3f} s and leaves the "
            f"variance {variance}. An error of {_ERROR} takes {seconds * variance.value / _ERROR**2:.0f} s"
        )


def trajectories(output: Path) -> Iterator[str]:
    for name, (words, keys) in TRAJECTORIES.items():
        run(folder := output / name, keys)
        accepted = gamma.mean(2 / (1 + np.exp(np.abs(parlqcd.history(folder)["delta_h"]))))
        yield f"{words}: a trajectory takes {_seconds(folder, keys):.3f} s, with {accepted} accepted"
