"""The boundary matrix and its leading modes, against dense matrices."""

import numpy as np
import pytest

from parlqcd.dirac.wilson.quark import WilsonQuark
from parlqcd.gauge.field import fold_links
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.parallel.communicator import Communicator
from parlqcd.trlog.modes.boundary import BoundaryMatrix
from parlqcd.trlog.modes.leading import ModeSearch, sample_rest
from parlqcd.trlog.modes.ritz import lambdas
from tests import oracle, precise

NOISE = Stream(1, Purpose.MODE_SEARCH)


def loaded(lattice, links, kappa=0.15, iterations=1000):
    layout = Layout(lattice)
    matrix = BoundaryMatrix(layout, WilsonQuark(kappa), 1e-12, iterations)
    matrix.load(fold_links(layout, links[lattice.block()]))
    return matrix


def dense(links, kappa=0.15):
    matrix = loaded(Lattice(links.shape[3::-1], Communicator()), links, kappa)
    return np.array([matrix(column) for column in np.eye(matrix.order, dtype=complex)]).T


def sizes(eigenvalues):
    return np.sort(abs(lambdas(eigenvalues)))[::-1]


# Beyond the critical κ, BiCGStab stalls and CG takes over.
@pytest.mark.parametrize(
    ("size", "kappa"), [((2, 2, 2, 2), 0.15), ((2, 2, 2, 4), 0.15), ((2, 2, 2, 4), 0.25)]
)
def test_it_gives_the_determinant_at_any_fugacity(size, kappa):
    links = oracle.random_links(size, roughness=0.2)
    s, steps = dense(links, kappa), precise.by_fugacity(links)

    def whole(z):
        return np.linalg.det(np.eye(len(steps[0])) - kappa * sum(h * z**k for k, h in steps.items()))

    for z in (0.3j, 5 - 2j):
        found = np.linalg.det(np.eye(len(s)) + (z - 1) * s) / z ** (len(s) // 2)
        assert found == pytest.approx(whole(z) / whole(1), rel=1e-7)


@pytest.mark.slow(ranks=4)
def test_the_leading_modes_and_the_rest_are_the_same_on_every_grid(comm):
    size = (2, 4, 2, 4)
    links = oracle.random_links(size, roughness=0.3)
    expected = sizes(np.linalg.eigvals(dense(links)))
    results = []
    for lattice in (Lattice(size, Communicator()), *oracle.lattices(size, comm)):
        search = ModeSearch(matrix := loaded(lattice, links), NOISE)
        assert search.deepen((expected[5] + expected[6]) / 2, 1e-10, 20)
        np.testing.assert_allclose(sizes(search.modes.eigenvalues), expected[:6], rtol=1e-7)
        assert search.modes.largest == pytest.approx(expected[6], rel=0.3)
        results.append(sample_rest(matrix, search.modes, Stream(2, Purpose.BOUNDARY_NOISE), np.ones(3)))
        np.testing.assert_allclose(results[-1], results[0], rtol=0, atol=1e-7)


def test_degenerate_modes_are_all_found():
    links = oracle.random_links((4, 2, 2, 4), roughness=0)
    search = ModeSearch(loaded(Lattice((4, 2, 2, 4), Communicator()), links, 0.11), NOISE)
    free = np.exp(-4 * np.log(1 + 1 / 0.22 - 4))  # e^{−N_t ln(1 + m)}, for three colours and two spins
    while search.modes.largest > free / 2:
        assert search.deepen(free / 2, 1e-8, 20)
    np.testing.assert_allclose(sizes(search.modes.eigenvalues), [free] * 12, rtol=1e-6)
