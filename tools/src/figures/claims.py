"""The paper's claims as measurements on 4⁴: what each algorithm accepts, its sign, and what it costs."""

import time
import tomllib
from collections.abc import Mapping
from math import isfinite
from pathlib import Path
from typing import Any

from parlqcd.analysis.estimate import Estimate
from parlqcd.cli.commands.example import FOLDER
from parlqcd.inputs.input_file import read_settings
from parlqcd.io.atomic import write_file
from parlqcd.io.store import latest_links
from parlqcd.parallel.world import world
from parlqcd.results.analyze import summarize_folder
from parlqcd.sampling.chain import Chain
from tools.src.autocorrelation import plaquette_tau
from tools.src.figures.finished import finished_run
from tools.src.validate.family import CHAINS


def _example(name: str, steps: int) -> dict[str, Any]:
    tables = tomllib.loads((FOLDER / f"{name}.toml").read_text(encoding="utf-8"))
    keys = {f"{section}.{key}": value for section, table in tables.items() for key, value in table.items()}
    return keys | {"run.steps": steps}


#: Folder, label and input. The full size has `_LONGER` times the steps.
RUNS = (
    ("printed", "HNMC as printed, B = 1", _example("printed", 600)),
    (
        "printed-subtracted",
        "The same, with subtraction",
        _example("printed", 600) | {"projection.subtraction": True},
    ),
    ("hnmc", "HNMC, B = 1", _example("hnmc", 600)),
    ("hmc", "HMC", _example("hmc", 4000)),
    ("knmc", "KNMC", CHAINS["four-knmc"]),
    ("ud-noisy", "u/d, noisy", CHAINS["four-ud-noisy"]),
    ("ud-rhmc", "u/d, RHMC", CHAINS["four-ud-rhmc"]),
)
_LONGER = 50
_HEADER = (
    "| Algorithm | Steps | Gauge acceptance | Noise acceptance | ⟨phase⟩ | Plaquette | τ_int "
    "| CPU s a step | CPU s an independent field |\n" + "|---" * 9 + "|"
)


def make(output: Path, full: bool) -> None:
    lines = [_HEADER]
    for name, label, keys in RUNS:
        steps = keys["run.steps"] * (_LONGER if full else 1)
        lines.append(
            row(label, output / ("claims-full" if full else "claims") / name, {**keys, "run.steps": steps})
        )
    world().on_root(_publish, "\n".join(lines) + "\n", output / "claims.md")


def row(label: str, folder: Path, keys: Mapping[str, Any], timed_seconds: float = 3.0) -> str:
    """One line of the table. Collective."""
    run = finished_run(folder, keys)
    summary, seconds = world().on_root(summarize_folder, folder), _cpu_per_step(folder, keys, timed_seconds)
    tau, acceptance = plaquette_tau(run), summary.acceptance
    # A chain that hardly moves shows no τ_int at all.
    known = isfinite(tau.value) and summary.steps * acceptance["gauge"] > 20
    cells = (
        label,
        summary.steps,
        *(f"{acceptance[name]:.2f}" if name in acceptance else "" for name in ("gauge", "noise")),
        summary.phase or "",
        summary.plaquette or "no signal",
        tau if known else "stuck",
        f"{seconds:.2g}",
        Estimate(2 * tau.value * seconds, 2 * tau.error * seconds) if known else "",
    )
    return "| " + " | ".join(map(str, cells)) + " |"


def _cpu_per_step(folder: Path, keys: Mapping[str, Any], timed_seconds: float) -> float:
    """Summed over ranks, from further steps that are not kept: the history has only the wall time."""
    comm = world()
    lattice, links, run = latest_links(folder, comm)
    chain = Chain(lattice, read_settings({}, keys).chain, links, run.state)
    chain.step()
    began, steps, seconds = time.process_time(), 0, 0.0
    while seconds <= timed_seconds:
        chain.step()
        steps, seconds = steps + 1, comm.sum(time.process_time() - began)
    return seconds / steps


def _publish(table: str, path: Path) -> None:
    write_file(path, table.encode())
    print(table, flush=True)
