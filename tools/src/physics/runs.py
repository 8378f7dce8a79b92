"""The chains of the study. Their cost is processor time, which other jobs on the machine hardly change."""

import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

from parlqcd.io.atomic import write_file
from parlqcd.io.store import is_run, read_run
from tools.src.validate.chains import FOUR, Keys, beside, run

BETAS, BARYON_NUMBERS = (5.1, 5.2), range(7)
#: The algorithm without its guide, its repeated trajectories and its second level.
PLAIN: Keys = {"projection.guide": False, "projection.coarse_noises": 0}


def _point(beta: float, baryon_number: int) -> Keys:
    return {
        **FOUR,
        **{"action.beta": beta, "projection.baryon_number": baryon_number},
        **{"run.steps": 300, "run.save_every": 10},
        "run.seed": round(100 * (beta - 5)) + baryon_number,
    }


def _box(extent: int, steps: int, baryons: int = 1, **run: int | str) -> Keys:
    keys = {**FOUR, "lattice.size": [extent, extent, extent, 4], "projection.baryon_number": baryons}
    return keys | {"run.steps": steps} | {f"run.{name}": value for name, value in run.items()}


SCAN: Mapping[str, Keys] = {
    f"scan/beta{beta}-B{b}": _point(beta, b) for beta in BETAS for b in BARYON_NUMBERS
}
#: Cheap chains without a weight, from which the dear ones start.
STARTS: Mapping[str, Keys] = {
    "vol/L8-hmc": {**FOUR, "lattice.size": [8, 8, 8, 4], "run.steps": 200},
    "vol/L12-hmc": {**FOUR, "lattice.size": [12, 12, 12, 4], "run.thermalization": 60, "run.steps": 0},
}
VOLUMES: Mapping[str, Keys] = {
    "vol/L4": _box(4, 1500),
    "vol/L6": _box(6, 1000, save_every=40),
    "vol/L8": _box(8, 1500),
    "vol/L12": _box(12, 200, thermalization=32, start="L12-hmc"),
}
BASELINES: Mapping[str, Keys] = {
    "vol/L4-plain": {**_box(4, 1000), **PLAIN},
    "vol/L6-plain": {**_box(6, 600), **PLAIN},
    "vol/L8-plain": {**_box(8, 1500, thermalization=24, start="L8-hmc"), **PLAIN},
}
#: The first two have about the density of B = 1 on 4⁴, and the last that of B = 3.
DENSE: Mapping[str, Keys] = {
    "vol/L6-B3": _box(6, 600, 3),
    "vol/L8-B8": _box(8, 300, 8, thermalization=60, start="L8-hmc"),
    "vol/L6-B10": _box(6, 200, 10, thermalization=60, save_every=20),
}
#: A few steps with exact determinants, for their time.
EXACT: Mapping[str, Keys] = {
    "vol/L6-exact": {**_box(6, 10, thermalization=2, start="L6"), "projection.estimator": "exact"}
}
#: An exact determinant costs as much as 50 trajectories, and 20 are about one autocorrelation time.
ZERO: Mapping[str, Keys] = {
    "zero": {**FOUR, "measure.fugacity": True, "measure.every": 20, "run.steps": 16_000, "run.seed": 20}
}


def finish(folder: Path, keys: Keys) -> None:
    """Thermalise, and make the measured steps. `FOLDER.cpu` gains their number and processor time."""
    if is_run(folder) and _measured_steps(folder) >= keys["run.steps"]:
        return
    run(folder, {**keys, "run.steps": 0})
    before, log = _measured_steps(folder), beside(folder, ".log")
    command = [sys.executable, "-m", "parlqcd", "run", str(beside(folder, ".toml")), "--output", str(folder)]
    with log.open("a") as stream:
        process = subprocess.Popen(
            [*command, "--set", f"run.steps={keys['run.steps']}"], stdout=stream, stderr=stream
        )
        _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    # A process that was killed has spent some of its time on steps that are lost.
    if process.returncode >= 0 and (steps := _measured_steps(folder) - before):
        ledger = [*_ledger(folder), (steps, usage.ru_utime + usage.ru_stime)]
        write_file(beside(folder, ".cpu"), "".join(f"{n} {seconds}\n" for n, seconds in ledger).encode())
    if process.returncode:
        raise SystemExit(f"the chain in {folder} did not finish: see {log}")


def processor_seconds(folder: Path) -> float:
    """Of all measured steps. Those whose time was lost in a kill count like the others."""
    if not (ledger := _ledger(folder)):
        raise SystemExit(f"no step of {folder} has been timed: remove that folder to make the chain again")
    steps, seconds = map(sum, zip(*ledger, strict=True))
    return seconds / steps * _measured_steps(folder)


def _measured_steps(folder: Path) -> int:
    """Negative during thermalization."""
    saved = read_run(folder)
    return saved.state["steps_done"] - saved.input["run"]["thermalization"]


def _ledger(folder: Path) -> list[tuple[int, float]]:
    path = beside(folder, ".cpu")
    lines = path.read_text().splitlines() if path.exists() else []
    # A time without a number of steps, as earlier versions wrote it, cannot be used.
    return [(int(words[0]), float(words[1])) for words in map(str.split, lines) if len(words) == 2]
