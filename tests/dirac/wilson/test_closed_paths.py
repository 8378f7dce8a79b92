import numpy as np
import pytest

from parlqcd.dirac.wilson.operator import WilsonOperator
from parlqcd.dirac.wilson.quark import WilsonQuark
from parlqcd.dirac.wilson.traces.closed_paths import HoppingTraces
from parlqcd.gauge.field import fold_links
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.parallel.communicator import Communicator
from tests import oracle

KAPPA = 0.2


def traces(lattice, links, powers, theta=0.0, csw=0.0):
    operator = WilsonOperator(Layout(lattice), WilsonQuark(KAPPA, csw))
    operator.load(fold_links(operator.layout, links[lattice.block()]), theta)
    return HoppingTraces(operator, powers)()


# Loops close through every boundary here, some of them several times.
@pytest.mark.parametrize("size", [(2, 2, 2, 2), (4, 2, 2, 4), (2, 6, 2, 2), (2, 2, 2, 12)], ids=str)
def test_traces_equal_those_of_the_dense_matrix(size):
    links = oracle.random_links(size)
    k = oracle.dense_two_hops(links, KAPPA, 0.7)
    cube = k @ (square := k @ k)
    pairs = (k, np.eye(len(k))), (k, k), (square, k), (square, square), (cube, square), (cube, cube)
    dense = [np.sum(a * b.T) for a, b in pairs]
    assert np.abs(dense).min() > 1e-2
    np.testing.assert_allclose(
        traces(Lattice(size, Communicator()), links, 6, 0.7), dense, atol=1e-11, rtol=0
    )


# With the larger c_sw, A has negative eigenvalues.
@pytest.mark.parametrize("csw", [1.5, 4.0])
def test_traces_under_a_clover_term(comm, csw):
    size = (2, 2, 2, 4)
    links = oracle.random_links(size)
    k = oracle.dense_two_hops(links, KAPPA, 0.7, csw)
    assert (np.linalg.eigvalsh(oracle.clover(links, KAPPA, csw)).min() < 0) == (csw > 2)
    dense = [np.trace(np.linalg.matrix_power(k, n)).real for n in (1, 2, 3)]
    np.testing.assert_allclose(traces(Lattice(size, comm), links, 3, 0.7, csw), dense, rtol=1e-10)


def test_traces_are_the_same_on_every_grid(comm):
    size = (4, 2, 4, 4)
    links = oracle.random_links(size)
    expected = traces(Lattice(size, Communicator()), links, 4)
    for lattice in oracle.lattices(size, comm):
        np.testing.assert_allclose(traces(lattice, links, 4), expected, atol=1e-11, rtol=0)
