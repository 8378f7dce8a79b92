import numpy as np
import pytest

from parlqcd.errors import InputError
from parlqcd.lattice.geometry import Lattice, choose_grid
from parlqcd.lattice.layout import EVEN, ODD, Layout
from parlqcd.parallel.communicator import Communicator
from tests import oracle

SIZE = (4, 6, 2, 8)


def test_blocks_tile_the_lattice(comm):
    for lattice in oracle.lattices(SIZE, comm):
        whole = comm.broadcast(lattice.assemble(lattice.global_sites()))
        np.testing.assert_array_equal(whole.ravel(), np.arange(lattice.volume))


def test_shift_equals_a_roll_of_the_whole_lattice(comm):
    field = oracle.gaussian(1, *SIZE[::-1], 2)
    for lattice in oracle.lattices(SIZE, comm):
        for mu, step in np.ndindex(4, 2):
            expected = oracle.ahead(field, mu, 1 - 2 * step)[lattice.block()]
            np.testing.assert_array_equal(lattice.shift(field[lattice.block()], mu, 1 - 2 * step), expected)


@pytest.mark.parametrize("real", [np.float64, np.float32])
def test_layout_holds_each_site_once_in_its_parity(comm, real):
    for lattice in oracle.lattices(SIZE, comm):
        layout = Layout(lattice, real)
        np.testing.assert_array_equal(np.sort(layout.natural.ravel()), np.arange(lattice.local_volume))
        for parity in (EVEN, ODD):
            assert (lattice.coordinates().sum(axis=0).ravel()[layout.natural[parity]] % 2 == parity).all()
        assert layout.zeros(layout.sites, 3).ctypes.data % 64 == 0


@pytest.mark.parametrize(
    ("size", "ranks", "grid"),
    [
        ((8, 8, 8, 32), 4, (1, 1, 1, 4)),
        ((32, 4, 4, 4), 2, (2, 1, 1, 1)),
        ((16, 16, 16, 4), 512, (8, 8, 8, 1)),
    ],
)
def test_the_chosen_grid_has_the_least_surface(size, ranks, grid):
    assert choose_grid(size, ranks) == grid


@pytest.mark.parametrize(
    ("size", "grid", "message"),
    [
        ((4, 4, 5, 4), None, "even extents"),
        ((4, 4, 4), None, "four even extents"),
        ((4, 4, 4, 4), (1, 1, 1, 3), "does not divide"),
        ((4, 4, 4, 4), (1, 1, 1, 2), "needs 2 ranks"),
    ],
)
def test_bad_geometry_is_named(size, grid, message):
    with pytest.raises(InputError, match=message):
        Lattice(size, Communicator(), grid)


def test_ranks_that_cannot_divide_the_lattice_are_refused():
    with pytest.raises(InputError, match="among 3 ranks"):
        choose_grid((4, 4, 4, 4), 3)
