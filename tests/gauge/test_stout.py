"""Stout links against loops that are walked link by link. `test_actions` has their force."""

import numpy as np
import pytest

from parlqcd.gauge.action import Stout
from parlqcd.gauge.stout import smeared
from parlqcd.gauge.su3 import CENTRE, unitarize
from parlqcd.lattice.geometry import Lattice
from tests import oracle


@pytest.mark.parametrize("size", [(4, 4, 4, 4), (2, 2, 2, 4)], ids=str)
def test_it_equals_numpy_on_every_grid(comm, size):
    links = oracle.random_links(size)
    expected = oracle.stout(links, 2, 0.25)
    assert abs(expected - links).max() > 0.5
    for lattice in oracle.lattices(size, comm):
        block = lattice.block()
        np.testing.assert_allclose(
            smeared(lattice, links[block], Stout(2, 0.25)), expected[block], atol=1e-13
        )


def test_it_commutes_with_gauge_transformations_and_the_centre(comm):
    lattice, g = Lattice((4, 4, 4, 4), comm), unitarize(oracle.gaussian(5, 4, 4, 4, 4, 3, 3))
    links = oracle.random_links(lattice.size)

    def image(field):
        field = oracle.transform(field, g)
        field[0, ..., 3, :, :] *= CENTRE[1]
        return field[lattice.block()]

    found = smeared(lattice, image(links), Stout(1, 0.15))
    np.testing.assert_allclose(found, image(oracle.stout(links, 1, 0.15)), atol=1e-13)
