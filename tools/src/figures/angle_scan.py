"""Tr ln M[φ] on the last configuration of a run, as Figs. 1 and 2 show it."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

import parlqcd
from parlqcd.analysis.estimate import Estimate
from parlqcd.io.atomic import atomic_write
from parlqcd.parallel.world import world
from parlqcd.report.figures.trlog import draw_period, panels


@dataclass(frozen=True)
class Scan:
    """Tr ln M[φ] = Tr ln M[0] + x(φ)/2, each term from its own estimator."""

    #: The input of the run.
    tables: dict[str, Any]
    kappa: float
    angles: int
    #: For x(φ), each cut into its time slices.
    diluted_noises: int
    #: For Tr ln M[0].
    noises: int


def make_figure(scan: Scan, folder: Path, image: Path, title: str, span: float | None = None) -> None:
    """Run, measure and draw, going on from whatever `folder` holds. Collective.

    With a `span`, the curve is shown on that vertical range first, and then enlarged.
    """
    if not parlqcd.run(scan.tables, folder / "run")["finished"]:
        raise parlqcd.ParlqcdError(f"the run in {folder} stopped early: the same command goes on with it")
    comm, record = world(), folder / "trlog.json"
    found = comm.on_root(_recall, record, scan)
    if found is None:
        found = _measure(scan, folder / "run")
        with atomic_write(comm, record) as partial:
            comm.on_root(partial.write_text, json.dumps(found, indent=1))
    comm.on_root(_draw, found, image, title, span)


def _recall(record: Path, scan: Scan) -> dict[str, Any] | None:
    found = json.loads(record.read_text()) if record.exists() else {}
    return found if found.get("scan") == asdict(scan) else None


def _measure(scan: Scan, run: Path) -> dict[str, Any]:
    file = parlqcd.read_configuration(run)
    total = parlqcd.trlog_absolute(file, scan.kappa, noises=scan.noises)
    x = parlqcd.trlog_difference(file, scan.kappa, scan.angles, noises=scan.diluted_noises)
    return {
        "scan": asdict(scan),
        "plaquette": file.plaquette,
        "polyakov": [file.polyakov.real, file.polyakov.imag],
        "trlog": [total.trlog, total.error],
        "difference": x.difference.tolist(),
        "error": x.error.tolist(),
    }


def _draw(found: dict[str, Any], image: Path, title: str, span: float | None) -> None:
    at_zero = Estimate(*found["trlog"])
    change, errors = np.array(found["difference"]) / 2, np.array(found["error"]) / 2
    with panels(image, title, 2 if span else 1) as row:
        draw_period(row[0], at_zero.value + change, errors)
        row[0].set(xlabel="φ", ylabel="Tr ln M[φ]")
        row[0].set_title(f"Tr ln M[0] = {at_zero}; bars: error of the change from it", size=9, loc="left")
        if span:
            reach = max(span / 2, 1.2 * np.abs(change).max())
            row[0].set_ylim(at_zero.value - reach, at_zero.value + reach)
            draw_period(row[1], change, errors)
            row[1].set(xlabel="φ", ylabel="Tr ln M[φ] − Tr ln M[0]")
            row[1].set_title("enlarged", size=9, loc="left")
