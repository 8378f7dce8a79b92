"""The exact staggered determinant, against whole matrices and the free field."""

import numpy as np
import pytest

from parlqcd.dirac.quark import plaquette_coupling, polyakov_coupling
from parlqcd.dirac.staggered.quark import StaggeredQuark
from parlqcd.gauge.observables import plaquette, polyakov_loop
from parlqcd.lattice.geometry import Lattice
from parlqcd.parallel.communicator import Communicator
from tests import oracle

THETA = np.array([0.4, 2.0, 1 - 0.7j, -2 + 3j])


@pytest.mark.parametrize("size", [(4, 2, 2, 2), (2, 4, 2, 4), (2, 2, 2, 6), (2, 2, 2, 16)], ids=str)
@pytest.mark.parametrize("mass", [0.001, 0.3])
def test_it_equals_the_whole_determinant_at_any_fugacity(size, mass):
    quark, links = StaggeredQuark(mass), oracle.random_links(size, roughness=0.3)
    at_one, *others = (np.linalg.slogdet(oracle.dense_staggered(links, mass, t)) for t in (0, *THETA))
    assert quark.log_determinant(links) == pytest.approx(at_one[1], abs=1e-9)
    expected = [sign * np.exp(size - at_one[1]) for sign, size in others]
    np.testing.assert_allclose(np.exp(quark.reduced(links)(THETA)), expected, rtol=1e-9)


# With 40 time slices the modes lie far below the rounding error of the determinant.
@pytest.mark.parametrize(("mass", "extent"), [(0.01, 4), (0.2, 6), (2.0, 40)])
def test_free_quarks_have_the_energies_of_their_momenta(mass, extent):
    links = oracle.random_links((4, 2, 2, extent), roughness=0)
    energies = np.arcsinh(np.hypot(mass, np.sin(np.pi / 2 * np.arange(4))))
    expected = np.sort(np.repeat(np.exp(-extent * energies), 12))
    found = np.sort(StaggeredQuark(mass).reduced(links).modes())
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_heavy_quarks_couple_to_the_plaquette_and_the_polyakov_loop():
    """At order 1/m⁴ on 4⁴, new time links change only plaquettes and Polyakov loops."""
    size, quark = (4, 4, 4, 4), StaggeredQuark(40.0)
    lattice, links = Lattice(size, Communicator()), oracle.random_links(size, roughness=0.2)
    changed = links.copy()
    changed[..., 3, :, :] = oracle.random_links(size, seed=2, roughness=0.6)[..., 3, :, :]
    x, plaquettes, loop = (
        measure(lattice, changed) - measure(lattice, links)
        for measure in (lambda _, field: quark.log_determinant(field), plaquette, polyakov_loop)
    )
    expected = plaquette_coupling([(quark, 1)]) * 6 * lattice.volume * plaquettes
    expected += 2 * polyakov_coupling([(quark, 1)], lattice.spatial_volume, size[3]) * loop.real
    assert x == pytest.approx(expected, rel=0.01)
