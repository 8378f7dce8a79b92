"""The speed of the hopping term and of a whole solver iteration."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from parlqcd.dirac.operator import DiracOperator
from parlqcd.dirac.quark import Quark
from parlqcd.gauge.field import fold_links, hot_links
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.wilson import FLOPS_PER_SITE
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import EVEN, Layout
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.parallel.communicator import Communicator
from parlqcd.solvers.cg import ConjugateGradient

PRECISIONS = {"double": np.float64, "single": np.float32}
#: On random links, CG then takes about 40 iterations.
_QUARK, _TOLERANCE = Quark(0.2), 1e-6
_TIMINGS = 10


def benchmark_bytes(lattice: Lattice, batches: Sequence[int]) -> int:
    """The memory that one rank needs."""
    return lattice.local_volume * (3000 + 1000 * max(batches))


def benchmark(
    lattice: Lattice, batches: Sequence[int], seconds: float
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Rows for "hop" and "solver", in GFlop/s of all ranks together at 1320 flop a site and hop."""
    links = hot_links(lattice, Stream(1, Purpose.START))
    for precision, real in PRECISIONS.items():
        layout = Layout(lattice, real)
        for batch in batches:
            operator = DiracOperator(layout, _QUARK, batch)
            operator.load(fold_links(layout, links))
            for name, rate in _hops_per_second(operator, seconds).items():
                gflops = rate * batch * lattice.volume / 2 * FLOPS_PER_SITE / 1e9
                yield (
                    name,
                    {"lattice": list(lattice.size), "precision": precision, "batch": batch, "gflops": gflops},
                )


def _hops_per_second(operator: DiracOperator, seconds: float) -> dict[str, float]:
    """Hops onto one parity. The solver's vector updates and sums count as time, but not as work."""
    layout, psi, out = operator.layout, operator.spinors(), operator.spinors()
    psi[...] = Stream(1, Purpose.SERIES_NOISE).z2(layout.global_sites[EVEN])[:, None]
    pairs = max(1, 2**15 // (layout.lattice.local_volume * operator.batch))
    hops = sum([operator.two_hops(out, psi)] * pairs, Program())
    solver = ConjugateGradient(operator, 10_000)

    def bare() -> int:
        operator.run(hops)
        return 2 * pairs

    def solve() -> int:
        solver.iterations = 0
        solver.solve(psi, _TOLERANCE)
        return 4 * solver.iterations

    return {
        name: _best_rate(layout.lattice.comm, work, seconds)
        for name, work in (("hop", bare), ("solver", solve))
    }


def _best_rate(comm: Communicator, work: Callable[[], int], seconds: float) -> float:
    """The best of several timings, since other processes can only slow one down."""

    def timed(calls: int) -> tuple[int, float]:
        comm.barrier()
        start = time.perf_counter()
        return sum(work() for _ in range(calls)), comm.max(time.perf_counter() - start)

    work()  # compiles
    once = timed(1)[1]
    calls, timings = max(1, int(seconds / _TIMINGS / once)), max(2, min(_TIMINGS, int(seconds / once)))
    return max(done / elapsed for done, elapsed in (timed(calls) for _ in range(timings)))
