"""The time of one estimate of R_B with staggered quarks, noisy and exact, on the same fields."""

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from parlqcd.gauge.field import fold_links
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.chain import Chain
from parlqcd.sampling.parameters import ActionParameters, ChainParameters, HmcParameters, ProjectionParameters
from parlqcd.sampling.weights.projection import BaryonProjection

#: Just above the transition at μ = 0, so that one β has a signal at both B.
_ACTION = ActionParameters(5.06, quarks="staggered", mass=0.05)
_FIELDS, _APART = 3, 5


def estimators(_: Path) -> Iterator[str]:
    with threadpool_limits(1):
        for extent, baryons in ((6, 1), (6, 8), (8, 1), (8, 8)):
            first, again, exact = _seconds(Lattice((extent,) * 3 + (4,), Communicator()), baryons)
            yield (
                f"{extent}³×4, B = {baryons}: noisy {first:.2f} s on a new field and {again:.2f} s with "
                f"a new noise; exact {exact:.2f} s, which is {exact / first:.1f} times the first"
            )


def _seconds(lattice: Lattice, baryons: int) -> np.ndarray:
    """Means over fields of a chain that has only the guide for this B, which needs no estimates."""
    given, layout, rows = ProjectionParameters(baryons), Layout(lattice), []
    chain = Chain(
        lattice, ChainParameters(_ACTION, given, HmcParameters(trajectories=1), thermalization=400), "cold"
    )
    noisy, exact = (
        BaryonProjection(layout, ChainParameters(_ACTION, replace(given, estimator=name)))
        for name in ("noisy", "exact")
    )
    for step in range(50 + _APART * _FIELDS):
        chain.step()
        if step == 49:
            calibration = noisy.estimator.calibrate(links := fold_links(layout, chain.links()), 0)
            noisy.project(links, calibration, baryons)[0](0)  # It compiles.
        if step > 49 and step % _APART == _APART - 1:
            links, times = fold_links(layout, chain.links()), [time.process_time()]
            estimate = noisy.project(links, calibration, baryons)[0]
            for noise in (step, step + 1):
                estimate(noise)
                times.append(time.process_time())
            exact.project(links, None, baryons)
            rows.append(np.diff([*times, time.process_time()]))
    return np.mean(rows, axis=0)
