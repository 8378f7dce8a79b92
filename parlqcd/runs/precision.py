"""Whether a run has reached the error that `run.mu_error` asks for."""

from pathlib import Path

from parlqcd.inputs.settings import RunParameters
from parlqcd.results.find_runs import read_study

#: The error is looked at after every so many measured steps, so a chain ends at the same step however often
#: it is interrupted.
INTERVAL = 50


def is_judged(run: RunParameters, steps_done: int) -> bool:
    """Whether the error is looked at after this step."""
    measured = steps_done - run.thermalization
    return bool(run.mu_error) and measured > 0 and measured % INTERVAL == 0


def is_precise(run: RunParameters, steps_done: int, folder: Path) -> bool:
    """For the `steps_done` that the folder holds. An error that comes with a warning does not count."""
    if not (run.mu_error and is_judged(run, steps_done)):
        return False
    return read_study([folder]).has_reached(run.mu_error)
