import numpy as np
import pytest

from parlqcd.dirac.quark import Quark
from parlqcd.dirac.winding import winding_powers, winding_traces
from parlqcd.lattice.geometry import Lattice
from parlqcd.parallel.communicator import Communicator
from parlqcd.trlog.harmonics import angles, harmonics_of
from tests import oracle


# Extents of 2 let loops close through the spatial boundary, and N_t = 2 lets them wind twice.
@pytest.mark.parametrize("size", [(2, 2, 2, 2), (4, 2, 4, 2), (2, 4, 2, 4), (2, 2, 2, 6)], ids=str)
def test_traces_equal_those_of_the_dense_matrix(size):
    lattice, links = Lattice(size, Communicator()), oracle.random_links(size)
    matrices = [oracle.dense_two_hops(links, 0.2, theta) for theta in angles(5)]
    dense = [[np.trace(np.linalg.matrix_power(k, n)).real for k in matrices] for n in winding_powers(lattice)]
    traces = winding_traces(lattice, links, Quark(0.2))
    assert abs(traces[:, 0]).min() > 1e-3
    np.testing.assert_allclose(traces, harmonics_of(np.array(dense)), atol=1e-12)


def test_traces_are_the_same_on_every_grid(comm):
    size = (4, 2, 4, 4)
    links = oracle.random_links(size)
    expected = winding_traces(Lattice(size, Communicator()), links, Quark(0.2))
    for lattice in oracle.lattices(size, comm):
        np.testing.assert_allclose(
            winding_traces(lattice, links[lattice.block()], Quark(0.2)), expected, atol=1e-13
        )
