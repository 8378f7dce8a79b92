"""A configuration from a gauge file, or the latest one of a run."""

import os
from collections.abc import Sequence
from pathlib import Path

from parlqcd.configurations.configuration import Configuration
from parlqcd.configurations.saving import describe
from parlqcd.configurations.workspace import Workspace
from parlqcd.errors import InputError
from parlqcd.inputs.typed_values import EXTENT, PathLike, convert, home_path
from parlqcd.io.formats import read_gauge
from parlqcd.io.store import latest_links
from parlqcd.lattice.geometry import Extents, spell
from parlqcd.parallel.communicator import Communicator
from parlqcd.parallel.world import collective, world


@collective
def read_configuration(path: PathLike, *, size: Sequence[int] | str | None = None) -> Configuration:
    """Read and verify a gauge file, or the latest configuration in the folder of a run.

    Args:
        path: A file in any of the known formats, or the folder of a run.
        size: The extents x, y, z, t, for a file that does not state them.

    Each rank gets its own block of the lattice, as `links` with the indices [t, z, y, x, μ, 3, 3].

    Example:
        parlqcd.read_configuration("b1").plaquette
    """
    return load_configuration(home_path(path), world(), convert("size", size, Extents | None, EXTENT))


def load_configuration(
    path: Path, comm: Communicator, size: Extents | None = None, grid: Extents | None = None
) -> Configuration:
    """The configuration, which must have the extents `size`, divided by `grid`. Collective."""
    if not comm.on_root(os.path.isdir, path):
        return Configuration.of_file(read_gauge(path, comm, size=size, grid=grid))
    lattice, links, run = latest_links(path, comm, grid)
    if size not in (None, lattice.size):
        raise InputError(
            f"{path} holds a {spell(lattice.size)} lattice, but {spell(size or ())} is asked for"
        )
    steps = len(run.history.get("plaquette", ()))
    last = {name: column[-1] for name, column in run.history.items() if steps}
    seeds = run.state.get("input_seeds", ())
    metadata = comm.on_root(describe, steps, last, run.input, seeds)  # Only rank 0 has the history.
    metadata |= {"version": run.makers[-1].version, "commit": run.makers[-1].commit}
    return Configuration.of_run(Workspace(lattice, run.input.get("valence")), links, metadata, run.notes)


def loaded(configuration: Configuration | PathLike) -> Configuration:
    """It, or the one that is read from this path."""
    return configuration if isinstance(configuration, Configuration) else read_configuration(configuration)
