import tracemalloc
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from parlqcd.lattice.geometry import Lattice
from parlqcd.observables import flow, hadrons
from parlqcd.observables.measurements import MeasureParameters
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.chain import Chain
from parlqcd.sampling.memory_estimate import bytes_per_rank
from parlqcd.sampling.parameters import ActionParameters, ChainParameters, HmcParameters, ProjectionParameters
from tests import oracle

SHORT = HmcParameters(length=0.05, steps=1)
FRUGAL = ProjectionParameters(1, factors=1, pilots=1, coarse_noises=1, harmonics=1, tolerance=0.9)
IMPROVED = ActionParameters(2.0, 0.1, gauge="iwasaki", csw=1.0, flavours=4)

STAGGERED = ActionParameters(5.0, quarks="staggered", mass=1.5)


def peak_of(work):
    work()  # Compiling takes memory too.
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.slow
@pytest.mark.parametrize(
    "chain",
    [
        ChainParameters(ActionParameters(5.0, 0.1), FRUGAL, SHORT),
        ChainParameters(IMPROVED, None, replace(SHORT, mass_shift=0.3)),
        ChainParameters(IMPROVED, FRUGAL, replace(SHORT, mass_shift=0.3)),
        ChainParameters(STAGGERED, FRUGAL, replace(SHORT, mass_shift=0.3)),
        ChainParameters(
            replace(STAGGERED, flavours=2, mass_s=0.5, stout_steps=3, stout_rho=0.1), None, SHORT
        ),
    ],
    ids=["wilson", "improved", "improved and projected", "staggered", "stout 2 + 1"],
)
def test_the_estimate_grows_as_the_arrays_do(chain):
    lattice, tiny = (Lattice(size, Communicator()) for size in ((8, 8, 8, 4), (2, 2, 2, 2)))

    def steps():
        running = Chain(lattice, replace(chain, thermalization=8), "cold")
        running.step(), running.step(), running.step(), running.links()  # The third probes the forces.

    peak = peak_of(steps)
    assert bytes_per_rank(lattice, chain)[0] - bytes_per_rank(tiny, chain)[0] == pytest.approx(peak, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("observable", "action"),
    [(flow, STAGGERED), (hadrons, STAGGERED), (hadrons, ActionParameters(5.0, 0.1))],
    ids=["flow", "staggered hadrons", "Wilson hadrons"],
)
def test_a_measurement_takes_what_it_asks_for(observable, action):
    lattice, chain = Lattice((8, 8, 8, 8), Communicator()), ChainParameters(action)
    asked, links = MeasureParameters(flow_time=0.02, source_radius=1.0), oracle.random_links(lattice.size)

    def measure():
        observable.Observable(lattice, chain, asked)(links, lambda _: SimpleNamespace(uniform=np.zeros), None)

    assert observable.bytes_needed(lattice, chain, asked) == pytest.approx(peak_of(measure), rel=0.15)
