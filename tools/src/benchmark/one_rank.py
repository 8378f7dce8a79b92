"""The kernels, whole steps, memory and start-up."""

import json
import time
from collections.abc import Iterator
from math import prod
from pathlib import Path

from parlqcd.io.store import read_run
from tools.src.benchmark.launch import finish, run, start
from tools.src.validate.chains import EIGHT, FOUR

BARYON = {**FOUR, "projection.baryon_number": 1}
IMPROVED = {"action.gauge": "iwasaki", "action.beta": 1.95, "action.kappa": 0.1375, "action.csw": 1.53}
#: Every field of a tuned HNMC step, with few solves: memory does not depend on their number.
FRUGAL = {
    **{f"projection.{name}": 1 for name in ("factors", "pilots", "coarse_noises", "harmonics")},
    **{"projection.tolerance": 0.9, "action.kappa": 0.1, "hmc.length": 0.05, "hmc.steps": 1},
    **{"run.thermalization": 0, "run.steps": 2, "solver.precision": "mixed"},
}


def rates(
    extent: int, batches: tuple[int, ...], ranks: int = 1, copies: int = 1
) -> dict[tuple[str, str, int], float]:
    """GFlop/s by kind, precision and batch, summed over independent copies."""
    arguments = "bench", "--json", "--lattice", "x".join([str(extent)] * 4), "--batch", *batches
    total: dict[tuple[str, str, int], float] = {}
    for process in [start(*arguments, ranks=ranks) for _ in range(copies)]:
        fields = json.loads(finish(process)[0])
        for kind in ("hop", "solver"):
            for row in fields[kind]:
                key = kind, row["precision"], row["batch"]
                total[key] = total.get(key, 0.0) + row["gflops"]
    return total


def kernels(_: Path) -> Iterator[str]:
    for extent in (4, 8, 16):
        found = rates(extent, (1, 4, 8))
        for (kind, precision, batch), rate in found.items():
            if kind == "hop":
                solver = found["solver", precision, batch] / rate
                yield f"{extent}⁴, {precision}, batch {batch}: {rate:.0f} GFlop/s; CG {solver:.2f} of it"


def clover(_: Path) -> Iterator[str]:
    for row in json.loads(finish(start("bench", "--json", "--batch", 1, 4, "--seconds", 1))[0])["clover"]:
        yield "8⁴, {precision}, batch {batch}: a clover term takes {ratio:.2f} times the time".format(**row)


def steps(scratch: Path) -> Iterator[str]:
    chains = {
        # The trajectory that openQCD is timed with.
        "HMC on 8⁴": {**EIGHT, "hmc.steps": 5} | {"run.thermalization": 120, "run.steps": 40},
        "HMC on 8⁴, improved": {**EIGHT, **IMPROVED, "run.thermalization": 80, "run.steps": 40},
        "HNMC on 4⁴": BARYON | {"run.thermalization": 60, "run.steps": 60},
        "HNMC on 4⁴, exact": BARYON
        | {"projection.estimator": "exact", "run.thermalization": 20, "run.steps": 10},
    }
    for number, (name, keys) in enumerate(chains.items()):
        summary = run(scratch / f"steps{number}", keys)[0]
        seconds, parts = summary["seconds_per_step"], summary["time_by_part"]
        shares = ", ".join(
            f"{part} {share / seconds:.0%}" for part, share in parts.items() if share > seconds / 100
        )
        trajectories = read_run(scratch / f"steps{number}").tuned["hmc.trajectories"]
        acceptance = summary["acceptance"]["hmc"]
        yield f"{name}: {seconds:.3f} s ({shares}); {trajectories} trajectories, {acceptance:.0%} accepted"


def memory(scratch: Path) -> Iterator[str]:
    def peak(size: list[int], ranks: int, steps: int = 2) -> int:
        keys = BARYON | FRUGAL | {"lattice.size": size, "run.steps": steps}
        return run(scratch / f"memory-{size[0]}-{ranks}-{steps}", keys, ranks)[1]

    for size in ([4, 4, 4, 4], [16, 16, 16, 8]):
        peak(size, 2, 1), peak(size, 1, 1)  # Compiling takes memory too.
    for count in (1, 2):
        small, large = peak([4, 4, 4, 4], count), peak([16, 16, 16, 8], count)
        each = (large - small) * count / (prod([16, 16, 16, 8]) - 4**4)
        yield f"{count} ranks: {small / 1e6:.0f} MB on 4⁴, {large / 1e6:.0f} on 16³×8: {each:.0f} B a site"
    for length in (100, 1000):
        yield f"{length} steps on 4⁴: {peak([4, 4, 4, 4], 1, length) / 1e6:.0f} MB"


def startup(scratch: Path) -> Iterator[str]:
    began = time.perf_counter()
    finish(start("--help"))
    yield f"--help: {time.perf_counter() - began:.2f} s"
    for cache in ("cold", "warm"):
        began = time.perf_counter()
        keys = BARYON | {"run.thermalization": 0, "run.steps": 1}
        run(scratch / cache, keys, NUMBA_CACHE_DIR=str(scratch / "cache"))
        yield f"A whole run of one HNMC step on 4⁴, {cache} cache: {time.perf_counter() - began:.1f} s"
