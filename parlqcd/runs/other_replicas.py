"""What the other replicas of a scan have learnt. They may run on other ranks, in other jobs, or earlier."""

from pathlib import Path
from typing import Any

from parlqcd.errors import InputError
from parlqcd.inputs.settings import Settings
from parlqcd.io.checkpoint import read_checkpoint
from parlqcd.io.sealed import DamagedFileError
from parlqcd.io.store import NEWEST


def tuner_states(folder: Path, settings: Settings) -> list[dict[str, Any]]:
    """From the checkpoints beside this run's `folder` that have its window and its physics. For one rank."""
    states = []
    for path in sorted(folder.absolute().parent.glob(f"*/{NEWEST}")):
        try:
            contents = read_checkpoint(path).contents
        except (DamagedFileError, InputError):  # Its run may be replacing it just now.
            continue
        stored, is_own = contents["input"], contents["input"]["run"]["seed"] == settings.run.seed
        differences = settings.changes_from(stored, ("lattice", "action", "projection"), fixed=True)
        if "projection" in stored and not (is_own or differences) and contents["state"].get("tuner"):
            states.append(contents["state"]["tuner"])
    return states
