"""The numbers that a quark states, against dense matrices."""

import pickle

import numpy as np
import pytest

from parlqcd.dirac.quark import plaquette_coupling, polyakov_coupling
from parlqcd.dirac.wilson.quark import WilsonQuark
from parlqcd.gauge.observables import plaquette, polyakov_loop
from parlqcd.lattice.geometry import Lattice
from parlqcd.parallel.communicator import Communicator
from parlqcd.trlog.exact import dense_trlog
from tests import oracle


def test_a_quark_is_a_value():
    assert {pickle.loads(pickle.dumps(WilsonQuark(0.15))), WilsonQuark(0.16)} == {
        WilsonQuark(0.16),
        WilsonQuark(0.15),
    }


def test_free_periodic_quarks_reach_the_radius_and_keep_the_bound():
    quark, links = WilsonQuark(0.2), oracle.random_links((2, 2, 2, 2), roughness=0)
    distances = np.abs(np.linalg.eigvals(quark.kappa * oracle.dense_hopping(links, np.pi)))
    assert distances.max() == pytest.approx(quark.radius)
    assert 1 + np.linalg.norm(oracle.dense_two_hops(links, quark.kappa, np.pi), 2) == pytest.approx(
        quark.spectral_bound() ** 0.5
    )


def test_heavy_quarks_couple_to_the_plaquette_and_the_polyakov_loop():
    """At order κ⁴ on 4⁴, new time links change only plaquettes and Polyakov loops."""
    size, quark = (4, 4, 4, 4), WilsonQuark(0.005)
    lattice, links = Lattice(size, Communicator()), oracle.random_links(size, roughness=0.2)
    changed = links.copy()
    changed[..., 3, :, :] = oracle.random_links(size, seed=2, roughness=0.6)[..., 3, :, :]
    x, plaquettes, loop = (
        np.diff([measure(lattice, field) for field in (links, changed)])[0]
        for measure in (lambda *on: dense_trlog(*on, quark), plaquette, polyakov_loop)
    )
    flavour = [(quark, 0.5)]
    expected = plaquette_coupling(flavour) * 6 * lattice.volume * plaquettes
    expected += 2 * polyakov_coupling(flavour, lattice.spatial_volume, size[3]) * loop.real
    assert x == pytest.approx(expected, rel=0.01)


def test_the_modes_give_the_determinant():
    links, z = oracle.random_links((2, 2, 2, 4), roughness=0.3), np.exp(0.7j)
    modes = WilsonQuark(0.14, 1.0).reduced(links).modes()
    found = 4 * np.log(abs((1 + modes * z) / (1 + modes))).sum()
    assert found == pytest.approx(oracle.difference(links, 0.14, [0.7], 1.0)[0], abs=1e-10)
