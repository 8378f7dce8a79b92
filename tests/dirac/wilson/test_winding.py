import numpy as np
import pytest

from parlqcd.dirac.wilson.operator import WilsonOperator
from parlqcd.dirac.wilson.quark import WilsonQuark
from parlqcd.dirac.wilson.traces.clover_loops import loop_traces
from parlqcd.dirac.wilson.traces.winding import winding_powers, winding_traces
from parlqcd.gauge.field import fold_links
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.parallel.communicator import Communicator
from parlqcd.trlog.harmonics import angles, harmonics_of
from tests import oracle


def traces(lattice, links, csw):
    operator, links = WilsonOperator(Layout(lattice), WilsonQuark(0.2, csw)), links[lattice.block()]
    if not csw:
        return winding_traces(lattice, links, operator.quark)
    operator.load(fold_links(operator.layout, links))
    return loop_traces(operator.clover, links, 0.2)


# Extents of 2 let loops close through the spatial boundary, and N_t = 2 lets them wind twice.
@pytest.mark.parametrize("size", [(2, 2, 2, 2), (4, 2, 4, 2), (2, 4, 2, 4), (2, 2, 2, 6)], ids=str)
@pytest.mark.parametrize("csw", [0.0, 1.5])
def test_traces_equal_those_of_the_dense_matrix(size, csw):
    lattice, links = Lattice(size, Communicator()), oracle.random_links(size)
    matrices = [oracle.dense_two_hops(links, 0.2, theta, csw) for theta in angles(5)]
    dense = [[np.trace(np.linalg.matrix_power(k, n)).real for k in matrices] for n in winding_powers(lattice)]
    found = traces(lattice, links, csw)
    assert abs(found[:, 0]).min() > 1e-3
    np.testing.assert_allclose(found, harmonics_of(np.array(dense)), atol=1e-12)


@pytest.mark.parametrize("csw", [0.0, pytest.param(1.5, marks=pytest.mark.slow(ranks=2))])
def test_traces_are_the_same_on_every_grid(comm, csw):
    size = (4, 4, 4, 4) if csw else (4, 2, 4, 4)
    links = oracle.random_links(size)
    expected = traces(Lattice(size, Communicator()), links, csw)
    for lattice in oracle.lattices(size, comm):
        np.testing.assert_allclose(traces(lattice, links, csw), expected, atol=1e-13)
