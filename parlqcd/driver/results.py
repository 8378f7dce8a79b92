"""The results of a run, finished or not. Needs neither MPI nor numba."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from parlqcd.analysis.plots import plot_run
from parlqcd.analysis.summary import Summary, summarize
from parlqcd.driver.values import home_path
from parlqcd.io.store import read_run
from parlqcd.lattice.geometry import spell


def analyze(folder: str | os.PathLike[str], *, plot: str | os.PathLike[str] | None = None) -> dict[str, Any]:
    """A run's averages, as `parlqcd analyze --json` gives them. `plot` names a figure to write."""
    return summarize_folder(home_path(folder), None if plot is None else home_path(plot)).as_json()


def summarize_folder(folder: Path, plot: Path | None = None) -> Summary:
    """Analyse the latest checkpoint."""
    run = read_run(folder)
    thermalization = run.input["run"]["thermalization"]
    if plot is not None:
        plot_run(run.history, thermalization, plot, _title(run.input))
    summary = summarize(run.history, thermalization)
    return replace(summary, warnings=[*run.notes, *summary.warnings])


def _title(tables: dict[str, Any]) -> str:
    action = tables["action"]
    parts = [spell(tables["lattice"]["size"]), f"β = {action['beta']:g}", f"κ = {action['kappa']:g}"]
    if projection := tables.get("projection"):
        parts.append(f"B = {projection['baryon_number']} ({projection['estimator']})")
    return f"{tables['run']['algorithm'].upper()} on {', '.join(parts)}"
