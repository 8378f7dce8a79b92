"""The speed of each hopping term, of a whole solver iteration, and of the operator with a clover term."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from parlqcd.dirac.operator import Operator
from parlqcd.dirac.staggered.quark import StaggeredQuark
from parlqcd.dirac.wilson.quark import WilsonQuark
from parlqcd.gauge.field import fold_links, hot_links
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.quarks.staggered import FLOPS_PER_SITE as STAGGERED_FLOPS
from parlqcd.kernels.quarks.wilson import FLOPS_PER_SITE
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import EVEN, ODD, Layout
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.parallel.communicator import Communicator
from parlqcd.solvers.cg import ConjugateGradient

PRECISIONS = {"double": np.float64, "single": np.float32}
#: On random links, CG then takes about 40 iterations.
_QUARK, _STAGGERED, _TOLERANCE = WilsonQuark(0.2), StaggeredQuark(0.45), 1e-6
_TIMINGS = 10


def benchmark_bytes(lattice: Lattice, batches: Sequence[int]) -> int:
    """The memory that one rank needs."""
    return lattice.local_volume * (7500 + 1200 * max(batches))


def benchmark(
    lattice: Lattice, batches: Sequence[int], seconds: float
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Rows for "hop" and "solver", in GFlop/s of all ranks together at 1320 flop a site and hop.

    Those for "staggered_hop" and "staggered_solver" count 570 flop. Those for "clover" have the seconds of
    one even-odd operator, with the clover term and without.
    """
    links = hot_links(lattice, Stream(1, Purpose.START))
    for precision, real in PRECISIONS.items():
        layout = Layout(lattice, real)
        for batch in batches:
            row = {"lattice": list(lattice.size), "precision": precision, "batch": batch}
            operators = [replace(_QUARK, csw=csw).operator(layout, batch) for csw in (0.0, 1.0)]
            for operator in operators:
                operator.load(fold_links(layout, links))
            sites = batch * lattice.volume / 2
            for name, rate in _hops_per_second(operators[0], 4, seconds).items():
                yield name, row | {"gflops": rate * sites * FLOPS_PER_SITE / 1e9}
            wilson, clover = _best_rates(lattice.comm, list(map(_even_odd, operators)), seconds)
            yield (
                "clover",
                row | {"seconds": 1 / clover, "wilson_seconds": 1 / wilson, "ratio": wilson / clover},
            )
            operators = [_STAGGERED.operator(layout, batch)]
            operators[0].load(fold_links(layout, links))
            for name, rate in _hops_per_second(operators[0], 2, seconds).items():
                yield f"staggered_{name}", row | {"gflops": rate * sites * STAGGERED_FLOPS / 1e9}


def _fields(operator: Operator) -> tuple[np.ndarray, np.ndarray, int]:
    """A source, room for a result, and how many applications make Python's overhead negligible."""
    layout, psi, out = operator.layout, operator.vectors(), operator.vectors()
    psi[...] = operator.z2(Stream(1, Purpose.SERIES_NOISE))[:, None]
    return psi, out, max(1, 2**15 // (layout.lattice.local_volume * operator.batch))


def _repeated(operator: Operator, program: Program, times: int, count: int) -> Callable[[], int]:
    """Work that runs a program so many `times`, each of which adds `count`."""
    whole = sum([program] * times, Program())

    def work() -> int:
        operator.run(whole)
        return times * count

    return work


def _even_odd(operator: Operator) -> Callable[[], int]:
    psi, out, times = _fields(operator)
    return _repeated(operator, operator.root(out, psi), times, operator.batch)


def _hops_per_second(operator: Operator, each: int, seconds: float) -> dict[str, float]:
    """Hops onto one parity, of which A has `each`. The solver's other work counts only as time."""
    (psi, out, times), solver = _fields(operator), ConjugateGradient(operator, 10_000)

    def solve() -> int:
        solver.iterations = 0
        solver.solve(psi, _TOLERANCE)
        return each * solver.iterations

    hops = operator.hop(between := operator.vectors(), psi, ODD) + operator.hop(out, between, EVEN)
    works = {"hop": _repeated(operator, hops, times, 2), "solver": solve}
    return {
        name: _best_rates(operator.layout.lattice.comm, [work], seconds)[0] for name, work in works.items()
    }


def _best_rates(comm: Communicator, works: Sequence[Callable[[], int]], seconds: float) -> list[float]:
    """The best of several timings of each work in turn, since other processes can only slow one down."""

    def rate(work: Callable[[], int], calls: int) -> tuple[float, float]:
        comm.barrier()
        start = time.perf_counter()
        done, elapsed = sum(work() for _ in range(calls)), comm.max(time.perf_counter() - start)
        return done / elapsed, elapsed

    for work in works:
        work()  # compiles
    once = sum(rate(work, 1)[1] for work in works)
    calls, timings = max(1, int(seconds / _TIMINGS / once)), max(2, min(_TIMINGS, int(seconds / once)))
    return np.max([[rate(work, calls)[0] for work in works] for _ in range(timings)], axis=0).tolist()
