"""A short run with the physics of a long one. It is an ordinary run, so it costs what that will."""

import resource
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from parlqcd.analysis.trial_prediction import Prediction
from parlqcd.errors import InputError
from parlqcd.inputs.input_file import Source, read_input, read_settings
from parlqcd.io.atomic import writing
from parlqcd.io.store import read_run
from parlqcd.parallel.communicator import Communicator
from parlqcd.parallel.world import world
from parlqcd.results.find_runs import is_run, replica_of
from parlqcd.runs.start_or_resume import conduct
from parlqcd.runs.stopping import StopRequests

_MARK = "# A trial by `parlqcd plan`\n"


@dataclass(frozen=True)
class Trial:
    """The most that a trial may take, and the `folder` that keeps it, if any."""

    thermalization: int
    steps: int
    minutes: float
    folder: Path | None = None


@dataclass(frozen=True)
class Plan:
    """`memory` has the peak bytes of each rank. `finished` is False if the trial was cut short."""

    prediction: Prediction
    memory: list[int]
    finished: bool


def make_plan(
    source: Source, overrides: Mapping[str, Any], trial: Trial, style: str, stop: StopRequests
) -> Plan:
    """Run the trial, and predict the run that the input asks for. Collective."""
    comm = world()
    given = comm.on_root(read_input, source, overrides)
    full = comm.on_root(read_settings, given).run
    shorter = {
        "run.thermalization": min(trial.thermalization, full.thermalization),
        "run.steps": trial.steps,
        "run.minutes": trial.minutes,
        "run.save_every": 0,
    }
    if trial.folder:
        comm.on_root(_require_trial, trial.folder)
    with _workplace(comm, trial.folder) as folder:
        finished = conduct(replace(given, text=_MARK + given.text), folder, shorter, style, stop).finished
        run = comm.on_root(read_run, folder)
    memory = comm.allgather(_peak_bytes())
    # Rank 0 reads the whole history at the end of a run.
    step_bytes = sum(column[:1].nbytes for column in run.history.values())
    memory[0] += step_bytes * (full.thermalization + full.steps)
    return Plan(Prediction(replica_of(folder, run), full.thermalization, full.steps), memory, finished)


def _require_trial(folder: Path) -> None:
    """A trial would extend a real run without saving the configurations that its owner asked for."""
    if is_run(folder) and not read_run(folder).input_text.startswith(_MARK):
        raise InputError(f"{folder} holds a run that is no trial: choose another output folder")


@contextmanager
def _workplace(comm: Communicator, kept: Path | None) -> Iterator[Path]:
    if kept:
        yield kept
        return
    # All ranks write the checkpoint, and nodes do not share /tmp.
    temporary = comm.on_root(_new_folder, Path() if comm.size > 1 else Path(tempfile.gettempdir()))
    try:
        yield temporary
    finally:
        if comm.rank == 0:
            shutil.rmtree(temporary, ignore_errors=True)


def _new_folder(parent: Path) -> Path:
    with writing(parent / "parlqcd-trial"):
        return Path(tempfile.mkdtemp(prefix="parlqcd-trial-", dir=parent))


def _peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
