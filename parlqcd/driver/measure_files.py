"""Measures the winding harmonics on saved gauge files, as a run does on its own configurations."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from math import isclose
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from parlqcd.analysis.grand.ensemble import require_two_flavours
from parlqcd.driver.configuration import load_configuration
from parlqcd.driver.measure import MeasureParameters
from parlqcd.driver.progress import Progress
from parlqcd.driver.simulation import make_measurements
from parlqcd.errors import InputError
from parlqcd.io.formats import GaugeFile
from parlqcd.io.measured import Measured, is_sealed, read_measured, write_measured
from parlqcd.io.rows import joined, table
from parlqcd.lattice.geometry import Extents
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.parameters import ActionParameters, ChainParameters

_SECONDS_BETWEEN_SAVES = 10


def measure_files(
    comm: Communicator,
    paths: Sequence[Path],
    store: Path,
    given: Mapping[str, float],
    parameters: MeasureParameters,
    size: Extents | None,
    seed: int,
    progress: Progress,
) -> None:
    """Bring `store` up to date with the files of one chain. `given` has what the user says of its action."""
    file = load_configuration(paths[0], comm, size)
    lattice, action = file.lattice, _action(file, paths[0], given)
    physics = {"lattice.size": list(lattice.size), "run.algorithm": "hmc", "run.seed": seed}
    physics |= {f"action.{name}": value for name, value in action.items()}
    names = [path.name for path in paths]
    measured = comm.on_root(_resumed, store, Measured(physics, [], table([])), names)
    chain = ChainParameters(ActionParameters(**{"beta": 0.0} | action), seed=seed)
    measurements, saved_at = make_measurements(lattice, chain, parameters), time.monotonic()
    for number in range(len(measured.files), len(paths)):
        path = paths[number]
        file = load_configuration(path, comm, lattice.size) if number else file
        if _action(file, path, action) != action:
            raise InputError(f"{path} states more of its action than {paths[0]}: give it as an option")
        for note in file.notes:
            progress.note(f"note: {path}: {note}")
        with threadpool_limits(1):
            record = {"plaquette": file.plaquette, "polyakov": file.polyakov}
            record |= measurements(file.links, number + 1)
        measured = replace(measured, files=names[: number + 1], rows=joined([measured.rows, table([record])]))
        due = time.monotonic() - saved_at > _SECONDS_BETWEEN_SAVES
        if comm.broadcast(due) or number in (0, len(paths) - 1):
            comm.on_root(write_measured, store, measured)
            progress.note(f"measured {number + 1} of {len(paths)} files")
            saved_at = time.monotonic()


def _action(file: GaugeFile, path: Path, given: Mapping[str, float]) -> dict[str, float]:
    """β, κ and θ from the user, or from a file that parlqcd wrote. β may stay unknown."""
    metadata = file.metadata
    if "phase" in metadata or metadata.get("kappa") == 0:
        raise InputError(f'{path} does not come from run.algorithm = "hmc", and cannot be reweighted')
    stated = {field.name: metadata.get(field.name) for field in fields(ActionParameters)}
    require_two_flavours(f"reweighting {path}", metadata.get("algorithm", "hmc"), stated)
    known: dict[str, Any] = {name: value for name, value in stated.items() if value is not None}
    for name in known.keys() & given.keys():
        if not isinstance(known[name], int | float) or not isclose(known[name], given[name]):
            raise InputError(f"{path} was made with {name} = {known[name]}, not {given[name]}")
    action = {"theta": 0.0} | known | dict(given)
    if "kappa" not in action:
        raise InputError(f"{path} does not say at which kappa it was made: give --kappa")
    return action


def _resumed(store: Path, fresh: Measured, names: list[str]) -> Measured:
    if not store.exists():
        return fresh
    if not is_sealed(store):
        raise InputError(f"{store} exists, and holds no measurements: choose another file for --store")
    earlier = read_measured(store)
    keys = sorted(earlier.physics.keys() | fresh.physics.keys())
    if changed := [key for key in keys if earlier.physics.get(key) != fresh.physics.get(key)]:
        raise InputError(f"{store} was measured with another {', '.join(changed)}: choose another file")
    if earlier.files != names[: len(earlier.files)]:
        raise InputError(f"{store} holds files that are not the first of these: choose another file")
    return earlier
