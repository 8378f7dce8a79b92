"""Keys that multiply one another's work or memory, so that the range of each alone bounds too little."""

from collections.abc import Iterator
from math import prod

from parlqcd.errors import InputError
from parlqcd.observables.measurements import MeasureParameters
from parlqcd.sampling.parameters import ChainParameters


def check_work(chain: ChainParameters, measure: MeasureParameters) -> None:
    """Raise if one step would take too much. A key that is left to the program counts as 1."""
    for most, factors in _products(chain, measure):
        given = {name: count for name, count in factors.items() if count and count > 1}
        if (total := prod(given.values())) > most:
            raise InputError(f"{' times '.join(given)} must be at most {most}, not {total}")


def _products(
    chain: ChainParameters, measure: MeasureParameters
) -> Iterator[tuple[int, dict[str, int | None]]]:
    hmc, projection = chain.hmc, chain.projection
    # The gauge forces of a step, which no signal cuts short.
    moves = {"hmc.steps": hmc.steps, "hmc.gauge_steps": hmc.gauge_steps, "hmc.trajectories": hmc.trajectories}
    yield 10**5, moves
    if measure.fugacity:  # Each row of the history has so many numbers.
        yield 10**5, {"measure.noises": measure.noises, "measure.harmonics": measure.harmonics}
    if not projection:
        return
    # The solves of one estimate, each with a noise of its own.
    terms = {"projection.factors": projection.factors}
    harmonics = {"projection.harmonics": projection.harmonics}
    yield 10**5, terms | {"projection.coarse_noises": projection.coarse_noises} | harmonics
    yield 10**5, {"projection.pilots": projection.pilots} | harmonics
    # Arrays with a row for each term, harmonic or noise, and a column for each angle.
    angles = {"projection.sectors": projection.sectors}
    yield 10**6, angles | terms
    yield 10**6, angles | harmonics
    if measure.condensate:
        window = {"the baryon numbers of the window": len(projection.baryon_numbers)}
        yield 10**6, angles | window | {"measure.condensate_noises": measure.condensate_noises}
