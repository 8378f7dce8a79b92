from functools import reduce

import numpy as np
import pytest

from parlqcd.gauge.field import cold_links, hot_links
from parlqcd.gauge.observables import link_trace, plaquette, polyakov_loop
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.parallel.communicator import Communicator
from tests import oracle

SIZE = (4, 2, 6, 8)


def test_the_same_on_every_grid(comm):
    links = oracle.random_links(SIZE)
    whole = Lattice(SIZE, Communicator())
    loop = np.einsum("...aa", reduce(np.matmul, links[..., 3, :, :])).mean() / 3
    for lattice in oracle.lattices(SIZE, comm):
        part = links[lattice.block()]
        assert polyakov_loop(lattice, part) == pytest.approx(loop, abs=1e-14)
        assert plaquette(lattice, part) == pytest.approx(plaquette(whole, links), abs=1e-14)
        assert link_trace(lattice, part) == pytest.approx(link_trace(whole, links), abs=1e-14)


def test_a_centre_transformation_turns_only_the_polyakov_loop(comm):
    lattice, z = Lattice(SIZE, comm), np.exp(2j * np.pi / 3)
    links = cold_links(lattice)
    links[lattice.coordinates()[3] == 5, 3] *= z
    assert plaquette(lattice, links) == pytest.approx(1)
    assert polyakov_loop(lattice, links) == pytest.approx(z)


def test_hot_links_have_the_moments_of_the_haar_measure():
    links = hot_links(Lattice((8, 8, 8, 8), Communicator()), Stream(1, Purpose.START)).reshape(-1, 3, 3)
    np.testing.assert_allclose(np.linalg.det(links), 1, atol=1e-13)
    trace = np.einsum("...aa", links)
    for values, mean in ((trace.real, 0), (abs(trace) ** 2, 1), ((trace**3).real, 1)):
        assert abs(values.mean() - mean) < 4 * values.std() / np.sqrt(len(values))
