"""The model, taken to lattices and numbers of ranks that were not measured."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import prod

from parlqcd.errors import InputError
from parlqcd.lattice.geometry import TIME, Extents, choose_grid
from tools.src.scaling.measurement import Measurement
from tools.src.scaling.model import Model
from tools.src.scaling.work import Work

SIZES = ((16, 16, 16, 4), (32, 32, 32, 8))
RANKS = (1, 4, 16, 64, 256, 1024, 4096)
ASSUMPTIONS = (
    "The work is scaled from the largest measured lattice, at its iterations a solve. Lighter quarks and "
    "longer thermalization need more.",
    "A trajectory's steps grow as V^(1/4), which keeps the acceptance of a second-order integrator.",
    "At a fixed B the number of noises does not grow with the volume, and at a fixed density it grows as V₃. "
    "Each is solved on N_t slices. The number of trajectories in a step stays as it was tuned.",
    "The solves for the higher harmonics and the quark modes are not counted: their time is in the prices. "
    "Matter that is denser than in the measured runs costs more. Nothing is said about the sign problem.",
    "One group makes the trajectories, and the others share the estimator's solves evenly. The number of "
    "groups shown is the fastest.",
    "A rank pays for the lanes that its block leaves empty, with the vectors of the reporting CPU.",
    "Prices do not depend on the size of a rank's block or on the number of ranks on a node, although "
    "caches and memory bandwidth make them do so. Whether the lattice fits in memory is not checked.",
    "Halos and sums cost what they did in the measured runs, unless a price is given. Runs on one node say "
    "nothing about a network.",
)


@dataclass(frozen=True)
class Prediction:
    """The modelled seconds of a step, by part."""

    algorithm: str
    work: Work
    parts: dict[str, float]

    @property
    def ranks(self) -> int:
        return self.work.groups * prod(self.work.grid)

    @property
    def seconds(self) -> float:
        return sum(self.parts.values())


def predict(model: Model, measurements: Sequence[Measurement]) -> list[Prediction]:
    """The fastest way to make a step, for each measured algorithm on SIZES and RANKS."""
    by_volume = sorted(measurements, key=lambda run: (prod(run.point.size), -run.point.groups))
    largest = {_kind(measurement): measurement for measurement in by_volume}
    return [
        min(choices, key=lambda choice: choice.seconds)
        for reference in largest.values()
        for size in SIZES
        for ranks in RANKS
        if (choices := list(_choices(model, reference, size, ranks)))
    ]


def _kind(run: Measurement) -> str:
    return run.point.algorithm + " at a fixed density" * (run.point.baryons > 1)


def _choices(model: Model, reference: Measurement, size: Extents, ranks: int) -> Iterator[Prediction]:
    most = ranks if reference.work.lanczos_iterations else 1
    for groups in (n for n in range(1, most + 1) if ranks % n == 0):
        with suppress(InputError):  # No grid divides the lattice among so many.
            work = scaled_work(reference, size, choose_grid(size, ranks // groups), groups)
            if model.covers(work):
                yield Prediction(_kind(reference), work, model.parts(work))


def scaled_work(reference: Measurement, size: Extents, grid: Extents, groups: int) -> Work:
    """The work on another lattice, under ASSUMPTIONS."""
    known = reference.work
    finer = (prod(size) / prod(known.size)) ** 0.25
    noises = prod(size[:TIME]) / prod(known.size[:TIME]) if reference.point.baryons > 1 else 1.0
    return replace(
        known,
        size=size,
        grid=grid,
        groups=groups,
        hmc_steps=known.hmc_steps * finer,
        cg_iterations=known.cg_iterations * finer,
        lanczos_iterations=known.lanczos_iterations * noises * size[TIME] / known.size[TIME],
    )
