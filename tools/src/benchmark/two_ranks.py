"""What a second rank gains, on a quiet machine and on a busy one.

Two cores seldom do twice the work of one, since they share caches and memory, or are two threads of one core.
So two independent processes are timed as well: no number of ranks can gain more than they do.
"""

import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from parlqcd.io.store import read_run
from tools.src.benchmark.launch import finish, run, start_run
from tools.src.benchmark.one_rank import BARYON, rates
from tools.src.validate.chains import EIGHT, Keys

#: With default settings. Each is timed on the same steps, of which the first few load the kernels.
_CHAINS: dict[str, Keys] = {
    "HMC on 8⁴": {**EIGHT, "run.thermalization": 60, "run.steps": 20},
    "HNMC on 8³×4": {**BARYON, "lattice.size": [8, 8, 8, 4], "run.thermalization": 40, "run.steps": 10},
    "HNMC on 4⁴": {**BARYON, "run.thermalization": 100, "run.steps": 62},
}
_UNTIMED = 2


def _timed(scratch: Path, name: str, ranks: int = 1, copies: int = 1) -> tuple[float, float]:
    """The seconds of a step, and the share of them in halos and sums."""
    keys, start = _CHAINS[name], scratch / f"ranks{list(_CHAINS).index(name)}"
    if not start.exists():
        run(start, {**keys, "run.steps": 0}, 2)
    folders = [scratch / f"copy{number}" for number in range(copies)]
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(start, folder)
    for process in [start_run(folder, keys, ranks) for folder in folders]:
        finish(process)
    steps, history = slice(keys["run.thermalization"] + _UNTIMED, None), read_run(folders[0]).history
    seconds = history["seconds"][steps].mean()
    return seconds, (history["seconds_halos"] + history["seconds_sums"])[steps].mean() / seconds


def ranks(scratch: Path) -> Iterator[str]:
    for name in _CHAINS:
        (one, _), (two, waiting) = _timed(scratch, name), _timed(scratch, name, ranks=2)
        apart = _timed(scratch, name, copies=2)[0]
        yield (
            f"{name}: {one:.3f} s on one rank and {two:.3f} s on two, {waiting:.0%} of it in halos and sums: "
            f"a gain of {one / two:.2f}, where two processes gain {2 * one / apart:.2f}"
        )


def hops(_: Path) -> Iterator[str]:
    for extent in (8, 16):
        together, apart = rates(extent, (1, 4), ranks=2), rates(extent, (1, 4), copies=2)
        for key, rate in together.items():
            name = "{}, {}, batch {}".format(*key)
            yield f"{extent}⁴, {name}: two ranks reach {rate:.0f} GFlop/s, two processes {apart[key]:.0f}"


@contextmanager
def _busy(count: int) -> Iterator[None]:
    spinners = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(count)]
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()


def busy(scratch: Path) -> Iterator[str]:
    for name in ("HMC on 8⁴", "HNMC on 4⁴"):
        quiet = _timed(scratch, name, ranks=2)[0]
        with _busy(2):
            slowed = _timed(scratch, name, ranks=2)[0]
        yield f"{name}, two ranks beside two busy processes: {slowed / quiet:.1f} times slower"
