"""Runs that a figure needs to their end."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import parlqcd
from parlqcd.io.store import Run, read_run
from parlqcd.parallel.world import world


def finished_run(folder: Path, keys: Mapping[str, Any]) -> Run:
    """Run or resume the chain with these "section.key" values. Collective."""
    if not parlqcd.run({}, folder, keys)["finished"]:
        raise parlqcd.ParlqcdError(f"the run in {folder} stopped early: the same command goes on with it")
    return world().on_root(read_run, folder)
