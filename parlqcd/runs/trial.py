"""A short run with the physics of a long one. It is an ordinary run, so it costs what that will."""

import resource
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import inf
from pathlib import Path
from typing import Any

from parlqcd.analysis.replicas import Replica
from parlqcd.analysis.trial_prediction import Prediction
from parlqcd.errors import InputError, NumericalError
from parlqcd.inputs.input_file import Source, read_input, read_settings
from parlqcd.inputs.typed_values import STEPS, PathLike, convert, optional_path
from parlqcd.io.atomic import writing
from parlqcd.io.store import is_run, read_run
from parlqcd.keys import Key
from parlqcd.parallel.communicator import Communicator
from parlqcd.parallel.world import collective, world
from parlqcd.report.tables.plan import Plan
from parlqcd.results.find_runs import read_study
from parlqcd.runs.start_or_resume import conduct
from parlqcd.runs.stopping import StopRequests
from parlqcd.version import provenance

_MARK = "# A trial by `parlqcd plan`\n"


@dataclass(frozen=True)
class Trial:
    """The most that a trial may take, and the `folder` that keeps it, if any."""

    thermalization: int
    steps: int
    minutes: float
    folder: Path | None = None


@collective
def plan(
    input: Source,
    overrides: Mapping[str, Any] | None = None,
    *,
    thermalization: int = 60,
    steps: int = 400,
    minutes: float = 15,
    output: PathLike | None = None,
    progress: str = "auto",
) -> dict[str, Any]:
    """A run's time, memory and signal, predicted from a short trial, as `parlqcd plan --json` gives them.

    Args:
        input: As for `run`, like `overrides` and `progress`.
        thermalization: The most steps that the trial thermalises for.
        steps: Its measured steps.
        minutes: The most time that it may take.
        output: A folder that keeps the trial, so that it can be extended.

    Example:
        parlqcd.plan("in.toml", {"projection.baryon_number": 2}, steps=100)["signal"]["verdict"]
    """
    trial = Trial(
        convert("thermalization", thermalization, int, STEPS),
        convert("steps", steps, int, STEPS),
        convert("minutes", minutes, float, Key(above=0)),
        optional_path(output),
    )
    with StopRequests() as stop:
        return make_plan(input, overrides or {}, trial, progress, stop).shown()[0] | world().on_root(
            provenance
        )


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
        marked = replace(given, text=_MARK + given.text)
        try:
            finished = conduct(marked, folder, shorter, style, stop, temporary=not trial.folder).finished
        except NumericalError as error:
            if trial.folder:
                raise
            # The later lines say what is saved and how to resume, but this folder is about to go.
            raise NumericalError(f"the trial failed in {str(error).splitlines()[0]}") from error
        baryons, replica = comm.on_root(_hardest, folder)
    memory = comm.allgather(_peak_bytes())
    # Rank 0 reads the whole history at the end of a run.
    step_bytes = sum(column[:1].nbytes for column in (replica.whole or replica).history.values())
    memory[0] += step_bytes * (full.thermalization + full.steps)
    prediction = Prediction(replica, full.thermalization, full.steps)
    fate = "the same command goes on with it" if trial.folder else "only one with --output can be resumed"
    warnings = prediction.warnings + [f"the trial was cut short: {fate}"] * (not finished)
    return Plan(prediction, memory, warnings, baryons)


def _hardest(folder: Path) -> tuple[int | None, Replica]:
    """The trial, or if it has a window, the B whose μ_B/T is least precise and the trial at that B."""
    (curve,) = read_study([folder]).curves
    point = max(curve.points, key=lambda point: mu.error if (mu := point.summary.mu_baryon) else inf)
    return point.baryon_number if curve.window else None, point.replicas[0]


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
