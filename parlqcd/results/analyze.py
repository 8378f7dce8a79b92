"""The results of runs, finished or not. Needs neither MPI nor numba."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from parlqcd.analysis.curves import Study
from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.scales.units import PHYSICAL_W0
from parlqcd.analysis.summary import Summary
from parlqcd.errors import InputError
from parlqcd.inputs.chemical_potentials import chemical_potentials, listed_values
from parlqcd.inputs.schema import rules_of
from parlqcd.inputs.typed_values import STEPS, PathLike, convert, home_paths, optional_path
from parlqcd.io.atomic import write_file
from parlqcd.io.store import is_run, read_run
from parlqcd.report.csv_files import steps_csv, study_csv
from parlqcd.report.figures.curves import study_sheet
from parlqcd.report.figures.quantities import title_of
from parlqcd.report.figures.run import run_sheet
from parlqcd.report.tables.curves import as_text
from parlqcd.report.tables.scales import physical_tables, point_tables
from parlqcd.report.tables.text import aligned
from parlqcd.report.web_page import as_html
from parlqcd.results.find_runs import read_study
from parlqcd.results.output_files import Files
from parlqcd.results.scale import physical_w0, with_units
from parlqcd.results.steps import columns_of
from parlqcd.results.stored_run import replica_of
from parlqcd.sampling.parameters import ActionParameters
from parlqcd.version import provenance, signature

#: Each β is a curve of its own.
_MOST_BETAS = 101


@dataclass(frozen=True)
class Results:
    """What `analyze` prints: `fields` for programs, or `text` for people."""

    fields: dict[str, Any]
    text: str


@dataclass(frozen=True)
class Request:
    """The steps to `skip`, the values of β and of μ_B/T, and the runs and the w₀ that set the scale."""

    skip: int = 0
    betas: Sequence[float] = ()
    mus: Sequence[float] = ()
    scales: Sequence[Path] = ()
    w0: Estimate = PHYSICAL_W0

    @classmethod
    def of(cls, skip: Any, beta: Any, mu: Any, scale: Any, w0: Any) -> "Request":
        """From the arguments of `analyze`."""
        if w0 is not None and not scale:
            raise InputError("w0 gives the scale its size in fm, so a run for the scale is needed too")
        rules = rules_of(ActionParameters, "beta")
        return cls(
            convert("skip", skip, int, STEPS),
            [] if beta is None else listed_values("beta", beta, rules, _MOST_BETAS),
            [] if mu is None else chemical_potentials(mu),
            [] if scale is None else home_paths(scale),
            physical_w0(w0),
        )


def analyze(
    folder: PathLike | Iterable[PathLike],
    *more: PathLike,
    plot: PathLike | None = None,
    csv: PathLike | None = None,
    report: PathLike | None = None,
    history: PathLike | None = None,
    panel: str | None = None,
    skip: int = 0,
    beta: Any = None,
    mu: Any = None,
    scale: PathLike | Iterable[PathLike] | None = None,
    w0: Any = None,
    axis: str | None = None,
) -> dict[str, Any]:
    """A run's averages, or the curves of many, as `parlqcd analyze --json` gives them.

    Args:
        folder: A run, a folder that holds runs, or a list of these.
        more: Further ones.
        plot: A file for a figure, ending in .png, .pdf or .svg.
        csv: A file for a table with a row for each point.
        report: A file for a web page with all results.
        history: A file for a table with a row for each measured step.
        panel: The one panel of the figure to draw, such as "mu_baryon".
        skip: The number of measured steps to leave out at the start of each run.
        beta: One β or several, at which to give the results instead of the runs' own.
        mu: One real μ_B/T or several, at which to give each curve's equation of state.
        scale: Runs at zero temperature that have measured the flow. They add results in MeV and fm.
        w0: Its physical value in fm, as a number, or with its error as in "0.1715(9)".
        axis: "density" or "B", against which the figure has its curves.

    Example:
        parlqcd.analyze("b1")["mu_baryon"]["value"]
    """
    files = Files(
        optional_path(plot), optional_path(csv), optional_path(report), optional_path(history), panel, axis
    )
    return results_of(home_paths(folder, *more), files, Request.of(skip, beta, mu, scale, w0)).fields


def results_of(folders: list[Path], files: Files | None = None, request: Request | None = None) -> Results:
    """The work of `analyze`. A run with a window of baryon numbers gives a curve, as a scan does."""
    files, request = files or Files(), request or Request()
    files.require_writable()
    study = read_study(folders, skip := request.skip, request.betas, request.mus)
    study = with_units(study, request.scales, request.w0) if request.scales else study
    alone = len(folders) == 1 and is_run(folders[0]) and not study.curves[0].window
    alone = alone and len(study.curves) == 1 and not request.mus
    if files.draws:
        title = _with_baryons(title_of(study), study)
        files.draw(run_sheet(study.curves[0].chains[0], title) if alone else study_sheet(study, files.along))
    if files.csv:
        write_file(files.csv, study_csv(study))
    if files.report:  # A folder's name need not be valid Unicode.
        write_file(files.report, as_html(study, files.along).encode(errors="backslashreplace"))
    if files.history:
        runs = {
            run.name: columns_of(run, curve.window, skip) for curve in study.curves for run in curve.chains
        }
        write_file(files.history, steps_csv(runs))
    return _one_point(study) if alone else Results(study.as_json() | provenance(), as_text(study))


def summarize_folder(folder: Path) -> Summary:
    """Analyse the latest checkpoint of one run without a window."""
    return replica_of(folder, read_run(folder)).summary


def _one_point(study: Study) -> Results:
    (curve,), (point,) = study.curves, study.curves[0].points
    simulated = {
        "physics": {name: list(v) if isinstance(v, tuple) else v for name, v in curve.physics.items()}
    }
    baryons = {} if point.baryon_number is None else {"baryon_number": point.baryon_number}
    summary = replace(point.summary, warnings=[*study.warnings, *point.summary.warnings])
    tables = map(aligned, [*point_tables(point), *physical_tables(curve)])
    text = "\n\n".join(
        [_with_baryons(study.title, study), summary.overview(), *tables, *summary.remarks(), signature()]
    )
    (whole,) = study.as_json()["curves"] if curve.units else [{}]
    units = {"physical": whole["physical"] | whole["points"][0]["physical"]} if whole else {}
    return Results(simulated | baryons | units | summary.as_json() | provenance(), text)


def _with_baryons(title: str, study: Study) -> str:
    baryons = study.curves[0].points[0].baryon_number
    return title + ("" if baryons is None else f", B = {baryons}")
