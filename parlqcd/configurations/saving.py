"""The configurations that a run keeps."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from parlqcd.columns import WINDOW
from parlqcd.errors import InputError
from parlqcd.inputs.improvements import stated_action
from parlqcd.inputs.settings import Settings
from parlqcd.io.atomic import discard_partials, writing
from parlqcd.io.formats import FORMATS, write_gauge
from parlqcd.lattice.geometry import Lattice
from parlqcd.version import VERSION, provenance


class Ensemble:
    """The folder `configurations` of a run. Files are numbered by measured step, from 1.

    A configuration is written before the checkpoint that counts its step, so none is ever missing. Those
    that a killed run wrote after its last checkpoint are discarded on resuming, so none is ever stale.
    """

    def __init__(self, run_folder: Path, lattice: Lattice, settings: Settings) -> None:
        self.folder = run_folder / "configurations"
        self.lattice, self.run, self.tables = lattice, settings.run, settings.tables()
        self.input_seeds = settings.input_seeds

    def is_due(self, steps_done: int) -> bool:
        """Whether the configuration after this many steps is one to keep."""
        step = steps_done - self.run.thermalization
        return self.run.save_every > 0 and step > 0 and step % self.run.save_every == 0

    def save(self, steps_done: int, links: np.ndarray, record: Mapping[str, Any]) -> None:
        """Write a configuration. Collective."""
        metadata = describe(steps_done, record, self.tables, self.input_seeds)
        metadata |= self.lattice.comm.on_root(provenance)
        path = self.folder / f"step_{metadata['step']:08d}{FORMATS[self.run.save_format].suffix}"
        self.lattice.comm.on_root(self._create)
        # The folder can be long, so it is tidied once, on resuming.
        write_gauge(path, self.run.save_format, self.lattice, links, metadata, tidy=False)

    def discard_after(self, steps_done: int) -> None:
        """Remove what was written after the checkpoint from which the run resumes. For one rank."""
        discard_partials(self.folder, r"step_\d+\.[\w.]+")
        for path, step in self._files().items():
            if step > steps_done - self.run.thermalization:
                with writing(path):
                    path.unlink()

    def require_empty(self) -> None:
        """A new chain must not mix its configurations with another's. For one rank."""
        if self._files():
            raise InputError(
                f"{self.folder} holds configurations, but there is no checkpoint of their run: "
                "move that folder away, or choose another for the run"
            )

    def _create(self) -> None:
        with writing(self.folder):
            self.folder.mkdir(exist_ok=True)

    def _files(self) -> dict[Path, int]:
        suffixes = "|".join(re.escape(format.suffix) for format in FORMATS.values())
        ours = re.compile(rf"step_(\d+)({suffixes})(\.info)?")
        return {path: int(name[1]) for path in self.folder.glob("*") if (name := ours.fullmatch(path.name))}


def describe(
    steps_done: int, record: Mapping[str, Any], tables: Mapping[str, Any], input_seeds: Sequence[int] = ()
) -> dict[str, Any]:
    """What someone who measures on a configuration must know: above all the phase, to reweight with."""
    run = tables["run"]
    metadata = {"step": steps_done - run["thermalization"], **stated_action(tables["action"])}
    if np.isfinite(phases := record.get(WINDOW + "phase", np.nan)).all():
        metadata |= {key: tables["projection"][key] for key in ("baryon_number", "up_to")}
        metadata["phases"] = [[float(phase.real), float(phase.imag)] for phase in phases]
    elif np.isfinite(record.get("phase", np.nan)):  # The first steps of thermalization have no weight.
        if "projection" in tables:
            metadata["baryon_number"] = tables["projection"]["baryon_number"]
        metadata["phase"] = [float(record["phase"].real), float(record["phase"].imag)]
    if input_seeds:
        metadata["input_seeds"] = list(input_seeds)
    return metadata | {"seed": run["seed"], "version": VERSION}
