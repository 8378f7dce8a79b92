"""Measures the winding harmonics on saved gauge files, as a run does on its own configurations."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf, isclose
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from parlqcd.configurations.configuration import Configuration
from parlqcd.configurations.file_action import action_of
from parlqcd.configurations.reading import load_configuration
from parlqcd.errors import InputError
from parlqcd.gauge.observables import rectangle
from parlqcd.inputs.improvements import completed_physics
from parlqcd.inputs.memory_check import require_memory
from parlqcd.io.measured import Measured, is_sealed, read_measured, write_measured
from parlqcd.io.rows import joined, table
from parlqcd.lattice.geometry import Extents, spell
from parlqcd.observables.measurements import Measurements, MeasureParameters
from parlqcd.parallel.communicator import Communicator
from parlqcd.report.progress import Progress
from parlqcd.sampling.parameters import ActionParameters, ChainParameters

_SECONDS_BETWEEN_SAVES = 10


class FileChain:
    """The gauge files of one chain. `given` has what the user says of its action. Collective."""

    def __init__(
        self, comm: Communicator, paths: Sequence[Path], given: Mapping[str, Any], size: Extents | None
    ) -> None:
        first = load_configuration(paths[0], comm, size)
        self._paths, self._lattice, self._first_plaquette = paths, first.lattice, first.plaquette
        self._action = action_of(first.metadata, paths[0], given)
        self.physics: dict[str, Any] = {"lattice.size": list(first.lattice.size), "run.algorithm": "hmc"}
        self.physics |= {f"action.{name}": value for name, value in self._action.items()}

    def measure(self, store: Path, parameters: MeasureParameters, seed: int, progress: Progress) -> None:
        """Add to `store` the files that it lacks."""
        comm, names = self._lattice.comm, [path.name for path in self._paths]
        measured = comm.on_root(self._resumed, store, self.physics | {"run.seed": seed}, names)
        chain = ChainParameters(replace(ActionParameters(beta=0.0), **self._action), seed=seed)
        work, advice = f"measuring on {spell(self._lattice.size)}", "use --estimator noisy, or more nodes"
        require_memory(comm, parameters.bytes_needed(self._lattice, chain), work, advice)
        # The first file is saved at once, which shows whether `store` can be written.
        measurements, saved_at = Measurements(self._lattice, chain, parameters), -inf
        for count in range(len(measured.files) + 1, len(names) + 1):
            file = self._read(self._paths[count - 1], progress)
            with threadpool_limits(1):
                record = {
                    "plaquette": file.plaquette,
                    "polyakov": file.polyakov,
                    **measurements(file.links, count),
                }
                if chain.action.rectangle_coefficient:
                    record["rectangle"] = rectangle(file.lattice, file.links)
            measured = replace(measured, files=names[:count], rows=joined([measured.rows, table([record])]))
            if comm.broadcast(time.monotonic() - saved_at > _SECONDS_BETWEEN_SAVES) or count == len(names):
                comm.on_root(write_measured, store, measured)
                progress.note(f"measured {count} of {len(names)} files")
                saved_at = time.monotonic()

    def _read(self, path: Path, progress: Progress) -> Configuration:
        file = load_configuration(path, self._lattice.comm, self._lattice.size)
        if action_of(file.metadata, path, self._action) != self._action:
            raise InputError(f"{path} states more of its action than {self._paths[0]}: give it as an option")
        for note in file.notes:
            progress.note(f"note: {path}: {note}")
        return file

    def _resumed(self, store: Path, physics: dict[str, Any], names: list[str]) -> Measured:
        if not store.exists():
            return Measured(physics, [], table([]))
        if not is_sealed(store):
            raise InputError(f"{store} exists, and holds no measurements: choose another file for --store")
        earlier = read_measured(store)
        earlier = replace(earlier, physics=completed_physics(earlier.physics))
        keys = sorted(earlier.physics.keys() | physics.keys())
        if changed := [key for key in keys if earlier.physics.get(key) != physics.get(key)]:
            raise InputError(f"{store} was measured with another {', '.join(changed)}: choose another file")
        same_chain = isclose(earlier.rows["plaquette"][0], self._first_plaquette)
        if not same_chain or earlier.files != names[: len(earlier.files)]:
            raise InputError(f"{store} holds files that are not the first of these: choose another file")
        return earlier
