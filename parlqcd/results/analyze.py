"""The results of runs, finished or not. Needs neither MPI nor numba."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from parlqcd.analysis.summary import Summary
from parlqcd.errors import InputError
from parlqcd.inputs.typed_values import home_path
from parlqcd.io.atomic import write_file
from parlqcd.io.paths import unwritable
from parlqcd.io.store import read_run
from parlqcd.report.curve_plot import study_figure
from parlqcd.report.curve_tables import as_csv, as_text
from parlqcd.report.drawing import require_plottable, save_figure
from parlqcd.report.run_plot import plot_run
from parlqcd.report.web_page import as_html
from parlqcd.results.find_runs import is_run, read_study, replica_of

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Results:
    """What `analyze` prints: `fields` for programs, or `text` for people."""

    fields: dict[str, Any]
    text: str


def analyze(
    folder: PathLike,
    *more: PathLike,
    plot: PathLike | None = None,
    csv: PathLike | None = None,
    report: PathLike | None = None,
) -> dict[str, Any]:
    """A run's averages, or the curves of many, as `parlqcd analyze --json` gives them.

    A folder is a run, or holds runs. `plot`, `csv` and the HTML `report` name files to write.
    """
    files = [None if path is None else home_path(path) for path in (plot, csv, report)]
    return results_of([home_path(path) for path in (folder, *more)], *files).fields


def results_of(folders: list[Path], plot: Path | None, csv: Path | None, report: Path | None) -> Results:
    """The work of `analyze`."""
    if plot:
        require_plottable(plot)
    for path in filter(None, (csv, report)):
        if cause := unwritable(path):
            raise InputError(f"cannot write {path}: {cause}")
    study = read_study(folders)
    if csv:
        write_file(csv, _encoded(as_csv(study)))
    if report:
        write_file(report, _encoded(as_html(study)))
    if len(folders) == 1 and is_run(folders[0]):
        (point,) = study.curves[0].points
        if plot:
            (run,), baryons = point.replicas, point.baryon_number
            title = study.title + ("" if baryons is None else f", B = {baryons}")
            plot_run(run.history, run.thermalization, plot, title)
        return Results(point.summary.as_json(), str(point.summary))
    if plot:
        save_figure(study_figure(study), plot)
    return Results(study.as_json(), as_text(study))


def summarize_folder(folder: Path) -> Summary:
    """Analyse the latest checkpoint of one run."""
    return replica_of(folder, read_run(folder)).summary


def _encoded(text: str) -> bytes:
    """A folder's name need not be valid Unicode."""
    return text.encode(errors="backslashreplace")
