"""Where a new chain starts, and with which random numbers."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from parlqcd.configurations.reading import load_configuration
from parlqcd.errors import InputError
from parlqcd.inputs.settings import NAMED_STARTS, Settings
from parlqcd.lattice.geometry import Lattice
from parlqcd.report.progress import Progress


class Start(NamedTuple):
    """The links of the start file, or the name of a start that needs none, and the settings to go on with."""

    links: np.ndarray | str
    settings: Settings


def read_start(lattice: Lattice, settings: Settings, progress: Progress) -> Start:
    """What `run.start` names. Collective."""
    name = settings.run.start
    if name in NAMED_STARTS:
        return Start(name, settings)
    try:
        file = load_configuration(Path(name), lattice.comm, lattice.size, lattice.grid)
    except InputError as error:
        raise InputError(f'run.start must be "hot", "cold" or a sound gauge file: {error}') from None
    for note in file.notes:
        progress.note(f"note: {name}: {note}")
    fresh = _with_fresh_numbers(settings, file.metadata)
    if fresh.run.seed != settings.run.seed:
        progress.note(
            f"note: run.seed = {settings.run.seed} has been used on the way to {name}, so this run has "
            f"the seed {fresh.run.seed}, and random numbers of its own"
        )
    return Start(file.links, fresh)


def _with_fresh_numbers(settings: Settings, origin: Mapping[str, Any]) -> Settings:
    """Random numbers depend on the seed and the step alone, so a forerunner's seed would replay them."""
    if not isinstance(parent := origin.get("seed"), int):
        return settings
    listed = origin.get("input_seeds")
    earlier = [seed for seed in listed if isinstance(seed, int)] if isinstance(listed, list) else [parent]
    seed = given = settings.run.seed
    if given in (parent, *earlier):
        words = f"{given} after step {origin.get('step')} of {parent}"
        seed = int.from_bytes(hashlib.sha256(words.encode()).digest()[:6])  # Exact in any JSON reader.
    return replace(settings.seeded(seed), input_seeds=(*(s for s in earlier if s != given), given))
