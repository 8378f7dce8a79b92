"""A run step by step, for a user's own analysis. Needs neither MPI nor numba."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from parlqcd.analysis import health, phase_averages
from parlqcd.analysis.phase_averages import PHASED
from parlqcd.analysis.replicas import Replica, slow_mode_of
from parlqcd.columns import FAILED, OWN, WINDOW
from parlqcd.errors import InputError, NumericalError
from parlqcd.inputs.typed_values import STEPS, PathLike, convert, home_path, show
from parlqcd.io.store import is_run
from parlqcd.keys import Key
from parlqcd.results.averageable import holds_phase, turns_with_centre
from parlqcd.results.find_runs import read_study


def history(folder: PathLike, *, skip: int = 0) -> dict[str, np.ndarray]:
    """The measured steps of a run, as a dict of one-dimensional arrays with one entry for each step.

    Args:
        folder: The folder of one run, finished or not. Its checksums are verified.
        skip: The number of measured steps to leave out at the start. Thermalization is always left out.

    A column with several numbers a step is split: `harmonics_1` is h₁, `pion_0` is C(0), and in a window
    `phase_B3` is the phase at B = 3. A plain mean of a column is wrong if the run has a `phase`: use
    `average`. It weighs each step with `phase` times `centre_weight`.

    Example:
        table = pandas.DataFrame(parlqcd.history("b1"))
    """
    skip = convert("skip", skip, int, STEPS)
    return columns_of(*_one_run(folder, skip), skip)


def average(
    folder: PathLike, values: ArrayLike | str, *, skip: int = 0, baryon_number: int | None = None
) -> dict[str, float | None]:
    """⟨O⟩ = ⟨Re(O·phase)⟩/⟨Re phase⟩ over a run, as a dict with `value`, `error` and `tau_int`.

    Args:
        folder: The folder of one run.
        values: O on each measured step, or the name of a column of `history`. Steps with NaN are left out.
        skip: The number of measured steps to leave out at the start. `values` may still have them.
        baryon_number: For a run with a window of baryon numbers, the B of the average.

    The phase is taken times the `centre_weight`, and the error includes autocorrelation. If the average phase
    has no signal, NumericalError is raised. A column that holds the phase already, such as `ratio_up`, is
    refused until it is divided by `phase`. At fixed B, so is one that differs between the centre images.

    Example:
        steps = parlqcd.history("b1")
        parlqcd.average("b1", steps["polyakov_abs"] ** 2)["value"]
    """
    skip = convert("skip", skip, int, STEPS)
    replica, window = _one_run(folder, skip, baryon_number)
    if window and baryon_number is None:
        raise InputError(f"{folder} has the baryon numbers {window[0]} to {window[-1]}: give baryon_number")
    summary = replica.summary
    if not summary.steps:
        raise InputError(f"{folder} has {summary.warnings[-1]}")
    if "plaquette" in summary.withheld:
        raise NumericalError(f"{folder} gives no averages, because {summary.withheld['plaquette']}")
    series = _series(values, replica, window, skip)
    if len(series) not in (summary.steps, summary.steps + skip):
        raise InputError(f"values has {len(series)} numbers, but {folder} has {summary.steps} measured steps")
    if np.isnan(series := series[-summary.steps :]).all():
        raise InputError("values has no number but NaN")
    require_observable(series, replica, window)
    with slow_mode_of([replica]):
        found = phase_averages.average(series, replica.measured.get("phase", np.ones(summary.steps)))
    if not found:
        raise NumericalError("the average phase has no signal on the steps whose values are not NaN")
    for text in health.few_measurements(values if isinstance(values, str) else "values", series, found):
        warnings.warn(text, stacklevel=2)
    return found.as_json()


def columns_of(replica: Replica, window: range | None, skip: int) -> dict[str, np.ndarray]:
    """What `history` gives."""
    measured = {name: column for name, column in replica.stored.items() if not name.startswith(FAILED)}
    columns = {"step": skip + 1 + np.arange(len(measured.get("plaquette", ())))}
    for stored, values in measured.items():
        name = stored.removeprefix(OWN)
        if window and stored.startswith(WINDOW):
            for place, baryons in enumerate(window):
                columns |= _split(f"{stored.removeprefix(WINDOW)}_B{baryons}", values[:, place], 0)
        else:
            columns |= _split(name, values, 1 if stored.startswith("harmonics") else 0)
    if measured:
        columns["polyakov_abs"] = np.abs(measured["polyakov"])
    return columns | ({"centre_weight": replica.centre_weights} if "phase" in measured else {})


def _split(name: str, values: np.ndarray, first: int) -> Mapping[str, np.ndarray]:
    """Its entries, which are numbered from `first`."""
    return {
        "_".join([name, *(str(i + first) for i in index)]): np.array(values[:, *index])
        for index in np.ndindex(values.shape[1:])
    }


def require_observable(series: np.ndarray, replica: Replica, window: range | None) -> None:
    """Refuse what ⟨O·phase⟩/⟨phase⟩ would turn into a wrong number."""
    steps = (replica.whole or replica).stored
    if "phase" not in steps:
        return
    columns = (column for name, column in steps.items() if name.removeprefix(WINDOW) in PHASED)
    phased = [part for column in columns for part in column.reshape(len(column), -1).T]
    # A phase of 1 does no harm the second time.
    if not np.allclose(replica.stored["phase"], 1) and holds_phase(series, phased, steps):
        phase = f"phase_B{replica.baryon_number}" if window else "phase"
        raise InputError(
            "values holds the phase already, as the columns phase, ratio_*, static_* and condensate do, and "
            f"would get it twice: divide by the column {phase} first, or take the result of `analyze`"
        )
    if replica.baryon_number is not None and turns_with_centre(series, steps):
        raise InputError(
            "values differs between the three centre images of a field, and at fixed B only what is equal on "
            "them has a right average: take a function of polyakov_abs, or of polyakov**3"
        )


def _series(values: Any, replica: Replica, window: range | None, skip: int) -> np.ndarray:
    if isinstance(values, str):
        columns = columns_of(replica.whole or replica, window, skip)
        columns = columns_of(replica, None, skip) | columns  # Those of a window's chosen B need no ending.
        if values not in columns:
            raise InputError(f"the history has no column {show(values)}, but only {', '.join(columns)}")
        values = columns[values]
    series = np.asarray(values)
    if series.ndim != 1 or series.dtype.kind not in "biufc" or np.isinf(series).any():
        raise InputError("values must be one finite number, or NaN, for each measured step")
    return series.astype(np.result_type(series, float))


def _one_run(folder: PathLike, skip: int, baryon_number: int | None = None) -> tuple[Replica, range | None]:
    """The run, or with a `baryon_number` its part at that B, and its window if it has one."""
    path = home_path(folder)
    study = read_study([path], skip)
    if not is_run(path):
        names = [run.name for curve in study.curves for point in curve.points for run in point.replicas]
        raise InputError(f"{path} is a folder of runs: give one of them, such as {names[0]}")
    (curve,) = study.curves
    if baryon_number is None:
        return curve.chains[0], curve.window
    wanted = convert("baryon_number", baryon_number, int, Key())
    for point in curve.points:
        if point.baryon_number == wanted:
            return point.replicas[0], curve.window
    raise InputError(f"{path} has no baryon number {wanted}")
