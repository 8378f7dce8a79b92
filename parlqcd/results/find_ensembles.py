"""What `reweight` is given: runs, stored measurements or gauge files. Needs neither MPI nor numba."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import nan
from pathlib import Path
from typing import Any

import numpy as np

from parlqcd.analysis import health
from parlqcd.analysis.curves import Physics
from parlqcd.analysis.grand.ensemble import Ensemble
from parlqcd.analysis.grand.methods.canonical import CanonicalRun
from parlqcd.analysis.phase_averages import History
from parlqcd.errors import InputError
from parlqcd.inputs.improvements import completed_physics
from parlqcd.io.measured import is_sealed, read_measured
from parlqcd.io.paths import absence
from parlqcd.io.store import NEWEST, PREVIOUS
from parlqcd.results.find_runs import read_study

_SIDE_FILE = re.compile(r"\.info(\.gz|\.bz2|\.xz)?$")


@dataclass(frozen=True)
class Source:
    """One chain. `history` includes the steps of `thermalization`."""

    name: str
    physics: Physics
    seed: int
    history: History
    thermalization: int = 0
    baryon_number: int | None = None
    #: B_N.
    sectors: int = 0
    warnings: Sequence[str] = ()
    #: Of a run, the steps to average.
    measured: History = field(default_factory=dict)

    @property
    def beta(self) -> float:
        return self.physics.get("action.beta", nan)

    @property
    def theta(self) -> float:
        return self.physics["action.theta"]

    @property
    def algorithm(self) -> str:
        return self.physics["run.algorithm"]

    @property
    def action(self) -> dict[str, Any]:
        keys = (key for key in self.physics if key.startswith("action."))
        return {key.removeprefix("action."): self.physics[key] for key in keys}

    def ensemble(self) -> Ensemble:
        """A grand-canonical chain. An unknown β counts as 0, since only differences matter."""
        beta, c1 = self.action.get("beta", 0.0), self.action["c1"]
        return Ensemble.of(self.name, self.history, beta, self.theta, self.seed, c1, self.thermalization)

    def canonical(self) -> CanonicalRun:
        """A chain at fixed baryon number."""
        assert self.baryon_number is not None
        steps = np.arange(self.thermalization, len(self.history.get("plaquette", ())))
        if len(steps) == 0:
            raise InputError(f"{self.name} has no measured steps yet")
        return CanonicalRun(self.baryon_number, self.sectors, self.seed, steps, self.measured)


def gauge_files(paths: Sequence[Path]) -> list[Path]:
    """The files that `paths` are or hold, ordered by the numbers in their names; none if they are runs."""
    found = {path: _files_in(path) for path in paths}
    if any(found.values()) and (others := [path for path, files in found.items() if not files]):
        if not os.path.exists(others[0]):
            raise InputError(f"{others[0]} cannot be read: {absence(others[0])}")
        if not (is_sealed(others[0]) or _holds_runs(others[0])):
            raise InputError(f"{others[0]} holds no gauge file")
        raise InputError(
            f"{others[0]} cannot be given together with gauge files: "
            "measure those first with --store FILE, and then give that file"
        )
    return sorted({file for files in found.values() for file in files}, key=_numerically)


def passed_over(paths: Sequence[Path]) -> list[str]:
    """Notes on what the folders of gauge files hold besides those, their side files and measurements."""
    entries = (entry for path in paths if os.path.isdir(path) for entry in sorted(path.glob("[!.]*")))
    return [f"{entry} is left out, because it is a folder" for entry in entries if os.path.isdir(entry)]


def _holds_runs(path: Path) -> bool:
    return os.path.isdir(path) and any(any(path.rglob(name)) for name in (NEWEST, PREVIOUS, "lock"))


def _files_in(path: Path) -> list[Path]:
    if _holds_runs(path):
        return []
    if os.path.isdir(path):  # A broken link is kept, to be refused: a chain must have no silent gap.
        files = [file for file in path.glob("[!.]*") if not os.path.isdir(file)]
        if not any(map(os.path.isfile, files)):
            return []
    else:
        files = [path] if os.path.isfile(path) else []
    return [file for file in files if not _SIDE_FILE.search(file.name) and not is_sealed(file)]


def _numerically(path: Path) -> list[Any]:
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", str(path)))]


def read_sources(paths: Sequence[Path], warnings: list[str], skip: int = 0) -> list[Source]:
    """Every chain that `paths` are or hold, in the order given. `warnings` gains what was left out."""
    stores = list({path.resolve(): path for path in paths if is_sealed(path)}.values())
    sources = [_stored(path, skip) for path in stores]
    if folders := [path for path in paths if not is_sealed(path)]:
        sources += _runs(folders, warnings, skip)
    places = {str(path): place for place, path in enumerate(paths)}
    return sorted(sources, key=lambda source: places.get(source.name, len(places)))


def _stored(path: Path, skip: int) -> Source:
    measured = read_measured(path)
    physics = completed_physics(measured.physics)
    physics["lattice.size"] = tuple(physics["lattice.size"])
    if skip >= len(measured.rows) > 0:
        raise InputError(f"skip = {skip} leaves none of the {len(measured.rows)} measured gauge files")
    history = {name: measured.rows[name][skip:] for name in measured.rows.dtype.names or ()}
    warnings = list(health.drifting("plaquette", history["plaquette"]))
    return Source(str(path), physics, physics.pop("run.seed"), history, warnings=warnings)


def _runs(folders: Sequence[Path], warnings: list[str], skip: int) -> Iterator[Source]:
    study = read_study(folders, skip)
    warnings += study.warnings
    for curve in study.curves:
        if curve.window:
            raise InputError(
                f"{curve.chains[0].name} has a window of baryon numbers, which `reweight` cannot use: "
                "`analyze` gives its mu_B/T at each B"
            )
        for point in curve.points:
            for run in point.replicas:
                yield Source(
                    run.name,
                    curve.physics,
                    run.seed,
                    run.history,
                    run.thermalization,
                    point.baryon_number,
                    run.tuned.get("projection.sectors", 0),
                    run.summary.warnings,
                    run.measured,
                )
