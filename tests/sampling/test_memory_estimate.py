import tracemalloc
from dataclasses import replace

import pytest

from parlqcd.lattice.geometry import Lattice
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.chain import Chain
from parlqcd.sampling.memory_estimate import bytes_per_rank
from parlqcd.sampling.parameters import ActionParameters, ChainParameters, HmcParameters, ProjectionParameters

SHORT = HmcParameters(length=0.05, steps=1)
FRUGAL = ProjectionParameters(1, factors=1, pilots=1, coarse_noises=1, harmonics=1, tolerance=0.9)
IMPROVED = ActionParameters(2.0, 0.1, gauge="iwasaki", csw=1.0, flavours=4)

STAGGERED = ActionParameters(5.0, quarks="staggered", mass=1.5)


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

    steps()  # Compiling takes memory too.
    tracemalloc.start()
    try:
        steps()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert bytes_per_rank(lattice, chain)[0] - bytes_per_rank(tiny, chain)[0] == pytest.approx(peak, rel=0.15)
