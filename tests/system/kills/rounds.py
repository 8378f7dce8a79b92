"""A round: one run is killed and resumed until it ends, and is compared with an undisturbed one."""

import shutil
from collections import Counter
from pathlib import Path
from random import Random
from typing import Any

import numpy as np

from parlqcd.errors import InputError
from parlqcd.io.store import NEWEST, PREVIOUS, latest_links
from parlqcd.parallel.communicator import Communicator
from tests.system.kills.lives import Kill, StudyError, live

#: A crude and cheap noisy chain. Every step writes a checkpoint, and every measured one a configuration too.
INPUT = """\
[lattice]
size = [2, 2, 2, 4]

[parallel]
groups = 1

[action]
beta = 5.2
kappa = 0.1

[projection]
baryon_number = 1
factors = 1
harmonics = 2
tolerance = 1e-3
dilution = false

[hmc]
length = 0.2
steps = 1
gauge_steps = 1
trajectories = 1

[solver]
action_tolerance = 1e-5
force_tolerance = 1e-3

[run]
thermalization = 12
steps = 24
checkpoint_seconds = 0
save_every = 1
"""
#: Enough operations on unfinished files for about two steps, and enough on any file for resuming.
OPERATIONS = 30
LONGEST_DELAY = 0.005
PLACES = {
    "checkpoint": "writing a checkpoint",
    "renames": "writing one, when the folder had only the previous checkpoint",
    "other file": "writing a configuration or history file",
    "elsewhere": "resuming or computing",
}


def command(source: Path, folder: Path) -> list[str]:
    return ["run", str(source), "--output", str(folder), "--progress", "none"]


def play(source: Path, folder: Path, undisturbed: Path, ranks: int, most: int, seed: str) -> Counter[str]:
    """Kill a new run in `folder` up to `most` times. Returns how many kills fell in each of the PLACES."""
    shutil.rmtree(folder, ignore_errors=True)
    random, places, saved = Random(seed), Counter[str](), -1
    arguments, log = command(source, folder), folder.with_suffix(".log")
    while places.total() < most:
        kill, before = _draw(random, ranks), _partials(folder)
        if not live(arguments, folder, ranks, kill, log):
            break
        places[_place(folder, _partials(folder) - before)] += 1
        if (now := _steps_saved(folder)) < saved:
            raise StudyError(f"{folder} had {saved} steps, and has {now} after {kill}")
        saved = now
    live(arguments, folder, ranks, None, log)
    compare(folder, undisturbed)
    return places


def _draw(random: Random, ranks: int) -> Kill:
    delay, lag = (random.choice([0, random.uniform(0, LONGEST_DELAY)]) for _ in range(2))
    ending = ".partial" if random.random() < 0.9 else ""
    return Kill(random.randrange(OPERATIONS), ending, delay, random.randrange(ranks), lag)


def compare(folder: Path, undisturbed: Path) -> None:
    """Raise unless two folders have the same files, and the same chain bit for bit."""
    found, expected = _contents(folder), _contents(undisturbed)
    if different := sorted(name for name in found | expected if found.get(name) != expected.get(name)):
        raise StudyError(f"{folder} differs from {undisturbed} in {', '.join(different)}")


def _contents(folder: Path) -> dict[str, Any]:
    """All but the timings, which are in the HDF5 files."""
    _, links, run = latest_links(folder, Communicator())
    files = {str(path.relative_to(folder)): path for path in folder.rglob("*") if path.is_file()}
    return (
        {name: b"" if path.suffix == ".h5" else path.read_bytes() for name, path in files.items()}
        | {name: np.array(rows).tobytes() for name, rows in run.history.items() if "seconds" not in name}
        | {"links": links.tobytes(), "tuned": repr(run.tuned), "state": repr(run.state), "notes": run.notes}
    )


def _partials(folder: Path) -> set[Path]:
    return set(folder.rglob("*.partial"))


def _place(folder: Path, new_partials: set[Path]) -> str:
    if not new_partials:
        return "elsewhere"
    if all(path.parent != folder for path in new_partials):
        return "other file"
    return "renames" if (folder / PREVIOUS).exists() and not (folder / NEWEST).exists() else "checkpoint"


def _steps_saved(folder: Path) -> int:
    """−1 before the first checkpoint. A kill may leave the newest one missing, but never damaged."""
    if not any((folder / name).exists() for name in (NEWEST, PREVIOUS)):
        return -1
    try:
        run = latest_links(folder, Communicator())[2]
    except InputError as error:
        raise StudyError(str(error)) from None
    if run.notes and (folder / NEWEST).exists():
        raise StudyError(run.notes[0])
    return run.state["steps_done"]
