"""Any function of a run's averages, with its error. Needs neither MPI nor numba."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from parlqcd.analysis import health
from parlqcd.analysis.curves import Point, Study, listed
from parlqcd.analysis.derived import averages_of, function_of
from parlqcd.analysis.phase_averages import PHASED
from parlqcd.analysis.replicas import Replica, joined, slow_mode_of
from parlqcd.columns import OWN
from parlqcd.errors import InputError, NumericalError
from parlqcd.inputs.typed_values import STEPS, PathLike, convert, home_paths, show
from parlqcd.keys import Key
from parlqcd.results.find_runs import read_study
from parlqcd.results.steps import columns_of, require_observable


def derived(
    folder: PathLike | Iterable[PathLike],
    function: Callable[..., Any],
    *columns: Any,
    skip: int = 0,
    baryon_number: int | None = None,
) -> dict[str, Any]:
    """A function of averages, as a dict with its `value`, `error` and `tau_int`.

    Args:
        folder: A run, a folder of replicas, or a list of these.
        function: It gets the average of each column, and returns a real number or an array. For an array,
            the three entries of the result are arrays too.
        columns: Each is the name of a column or of an array in the history. Or it is an array with a row for
            each measured step, of one replica after the other in the order of their folders' names. Or it
            is a function that makes such an array of what `history` gives for one replica.
        skip: The number of measured steps to leave out at the start of each run.
        baryon_number: In a window or a scan, the B of the averages.

    Each average carries the phase, as in `average`, and leaves out the steps with NaN. A named column that
    holds the phase already, such as "ratio_up", does not get it twice. The error includes the correlations
    between the columns and between the steps.

    Example:
        parlqcd.derived("b0", lambda c: np.log(c[:-1] / c[1:]), "pion")["value"]
    """
    if not (callable(function) and columns):
        raise InputError("derived needs a function, and then at least one column for it")
    skip, paths = convert("skip", skip, int, STEPS), home_paths(folder)
    point, window = _point(read_study(paths, skip), baryon_number)
    if not (runs := [run for run in point.replicas if run.summary.steps]):
        raise InputError(f"{point.replicas[0].name} has {point.replicas[0].summary.warnings[-1]}")
    if "plaquette" in point.summary.withheld:
        raise NumericalError(f"there are no averages, because {point.summary.withheld['plaquette']}")
    phases = [run.measured.get("phase", np.ones(run.summary.steps)) for run in runs]
    products = [joined(_products(column, runs, phases, window, skip)) for column in columns]
    with slow_mode_of(runs):
        if not (averages := averages_of(products, np.concatenate(phases))):
            raise NumericalError("the average phase has no signal on the steps whose values are not NaN")
        result = function_of(_real(function), averages)
        estimates = result.estimates
    slowest = max(estimates, key=lambda one: np.nan_to_num(one.tau_int))
    for text in health.few_values("the columns", result.steps, slowest):
        warnings.warn(text, stacklevel=2)
    table = np.reshape([list(vars(one).values()) for one in estimates], (*result.values.shape, 3))
    parts = np.moveaxis(table, -1, 0) if result.values.ndim else table.tolist()
    return dict(zip(vars(slowest), parts, strict=True))


def _point(study: Study, baryon_number: int | None) -> tuple[Point, range | None]:
    if len(study.curves) > 1:
        labels = "; ".join(curve.label for curve in study.curves)
        raise InputError(f"the runs are no replicas of each other, since they have {labels}: give one kind")
    (curve,), wanted = study.curves, convert("baryon_number", baryon_number, int | None, Key())
    if len(points := [one for one in curve.points if wanted in (None, one.baryon_number)]) != 1:
        numbers = listed(one.baryon_number for one in curve.points if one.baryon_number is not None)
        raise InputError(
            f"give baryon_number: the runs have {numbers}" if numbers else "the runs have no fixed B"
        )
    return points[0], curve.window


def _products(
    column: Any, runs: Sequence[Replica], phases: Sequence[np.ndarray], window: range | None, skip: int
) -> list[np.ndarray]:
    """O·phase in each run. One that lacks a named column has NaN."""
    if isinstance(column, str) and column != "phase" and column in PHASED and column in runs[0].measured:
        return [run.measured.get(column, np.full(run.summary.steps, np.nan)) for run in runs]
    parts, products = _values(column, runs, window, skip), []
    if all(np.isnan(part).all() for part in parts):
        raise InputError("a column has no number but NaN")
    for run, values, phase in zip(runs, parts, phases, strict=True):
        if len(values) != len(phase):
            raise InputError(
                f"a column has {len(values)} rows, but {run.name} has {len(phase)} measured steps"
            )
        for series in values.reshape(len(values), -1).T[:: 1 + values[0].size // 4]:
            require_observable(series, run, window)
        products.append((values.T * phase).T)
    return products


def _values(column: Any, runs: Sequence[Replica], window: range | None, skip: int) -> list[np.ndarray]:
    if not (isinstance(column, str) or callable(column)):
        values, lengths = _numbers(column), np.array([run.summary.steps for run in runs])
        extra = skip * (len(values) == (lengths + skip).sum())
        if len(values) != (lengths + extra).sum():
            raise InputError(f"a column has {len(values)} rows, but there are {lengths.sum()} measured steps")
        return [part[extra:] for part in np.split(values, (lengths + extra).cumsum()[:-1])]
    tables = [columns_of(run, None, skip) | columns_of(run.whole or run, window, skip) for run in runs]
    if callable(column):
        return [_numbers(column(table)) for table in tables]
    for table, run in zip(tables, runs, strict=True):
        table |= {name.removeprefix(OWN): values for name, values in run.stored.items() if values.ndim > 1}
    if not any(column in table for table in tables):
        names = (name for name in tables[0] if not name.rpartition("_")[2].isdigit())
        raise InputError(f"the history has no column {show(column)}, but only {', '.join(names)}")
    return [_numbers(table.get(column, np.full(len(table["step"]), np.nan))) for table in tables]


def _numbers(values: Any) -> np.ndarray:
    array = np.asarray(values)
    if not (array.ndim and array.size) or array.dtype.kind not in "biufc" or np.isinf(array).any():
        raise InputError("a column must have finite numbers, or NaN, for each measured step")
    return array.astype(np.result_type(array, float))


def _real(function: Callable[..., Any]) -> Callable[..., Any]:
    def checked(*averages: Any) -> Any:
        if (array := np.asarray(value := function(*averages))).dtype.kind not in "biuf" or not array.size:
            raise InputError(f"the function must return real numbers, not {show(value)}")
        return array

    return checked
