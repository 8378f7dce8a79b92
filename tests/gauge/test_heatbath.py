from itertools import combinations, permutations

import numpy as np
import pytest

from parlqcd.analysis import gamma
from parlqcd.gauge.action import GaugeAction
from parlqcd.gauge.dynamics import GaugeTerm
from parlqcd.gauge.field import natural_links
from parlqcd.gauge.heatbath import Heatbath
from parlqcd.gauge.observables import plaquette
from parlqcd.gauge.su3 import dagger, unitarize
from parlqcd.kernels.heatbath import heatbath
from parlqcd.lattice.geometry import Lattice
from parlqcd.parallel.communicator import Communicator
from tests import oracle

SIZE, SMALL = (4, 4, 4, 4), (2, 2, 2, 4)


def swept(lattice, links, move):
    field = oracle.field_of(lattice, links)
    move(Heatbath(field))
    return natural_links(field.layout, field.links)


def one_link_mean(coupling):
    """⟨Re Tr U⟩/3 under exp(coupling · Re Tr U / 3), by Weyl's integration formula."""
    a, b = np.meshgrid(*[2 * np.pi * np.arange(128) / 128] * 2)
    c = -a - b
    trace = (np.cos(a) + np.cos(b) + np.cos(c)) / 3
    haar = (np.sin((a - b) / 2) * np.sin((b - c) / 2) * np.sin((a - c) / 2)) ** 2
    return np.average(trace, weights=haar * np.exp(coupling * trace))


@pytest.mark.parametrize("size", [SIZE, SMALL], ids=str)
def test_overrelaxation_moves_far_and_keeps_the_action(comm, size):
    lattice, links = Lattice(size, comm), oracle.random_links(size, roughness=0.2)
    before, after = links[lattice.block()], swept(lattice, links, Heatbath.overrelax)
    assert np.linalg.norm(after - before, axis=(-1, -2)).mean() > 0.5
    assert plaquette(lattice, after) == pytest.approx(plaquette(lattice, before), abs=1e-14)
    np.testing.assert_allclose(after @ dagger(after) - np.eye(3), 0, atol=1e-14)
    np.testing.assert_allclose(np.linalg.det(after), 1, atol=1e-14)


def test_the_same_sweep_on_any_number_of_ranks(comm):
    links, lattice = oracle.random_links(SIZE, roughness=0.2), Lattice(SIZE, comm)
    whole, split = (
        swept(on, links, lambda bath: bath.sweep(GaugeAction(5.7), 1, 3, 0.5, backwards=True))
        for on in (Lattice(SIZE, Communicator()), lattice)
    )
    np.testing.assert_allclose(split, whole[lattice.block()], rtol=0, atol=1e-12)
    moved = np.abs(whole - links).max(axis=(-1, -2)) > 1e-12
    assert abs(moved.mean() - 0.5) < 4 * 0.5 / moved.size**0.5


@pytest.mark.parametrize("coupling", [0.0, 1.5, 4.0, 25.0])  # only Haar candidates, a mixture, hardly any
def test_a_link_in_a_fixed_staple_has_the_one_link_integral(coupling):
    layout = oracle.field_of(Lattice(SIZE, Communicator()), oracle.random_links(SIZE)).layout
    count, rng, staple = 2**15 // layout.lanes, np.random.default_rng(1), unitarize(oracle.gaussian(3, 3, 3))
    links, staples, variates = (layout.zeros(count, 3, 3) for _ in range(3))
    links[..., 0, :] = np.eye(3)[..., None]
    staples[..., 0, :], staples[..., 1, :] = staple.real[..., None], staple.imag[..., None]
    program = heatbath(layout.shape, links, staples, variates, count, np.array([coupling]), backwards=False)
    for _ in range(20):
        variates[:, :, :2] = rng.normal(0, 0.5**0.5, variates[:, :, :2].shape)
        variates[:, :, 2, 0] = rng.random(variates[:, :, 2, 0].shape)
        variates[:, :, 2, 1] = -np.log(variates[:, :, 2, 0])
        program.run(layout.clock)
    traces = np.einsum("sabl,ba->sl", links[..., 0, :] + 1j * links[..., 1, :], staple).real / 3
    assert abs(traces.mean() - one_link_mean(coupling)) < 4 * traces.std() / traces.size**0.5 < 0.008


def test_strong_coupling_plaquette():
    # The first correction to the one-link integral is 4u⁵ = 4e-5.
    field = oracle.field_of(Lattice(SIZE, Communicator()), oracle.random_links(SIZE))
    bath, term, values = Heatbath(field), GaugeTerm(field, GaugeAction(1.6)), []
    for step in range(520):
        bath.sweep(term.action, 1, step)
        values.append(term.plaquette())
    found = gamma.mean(np.array(values[20:]))
    assert abs(found.value - one_link_mean(term.action.plaquettes)) < 4 * found.error < 0.002


@pytest.mark.slow
def test_only_the_reversible_sweep_is_in_detailed_balance():
    """Then ⟨f(U) g(U′) − g(U) f(U′)⟩ = 0, here for any two of the plaquettes at a site."""
    field = oracle.field_of(Lattice(SIZE, Communicator()), oracle.random_links(SIZE))
    bath, antisymmetric = Heatbath(field), np.tri(6) - np.tri(6).T

    def plaquettes():
        u = np.moveaxis(natural_links(field.layout, field.links), 4, 0)
        ways = {(mu, nu): u[mu] @ oracle.ahead(u[nu], mu) for mu, nu in permutations(range(4), 2)}
        return [
            (ways[p] * ways[p[::-1]].conj()).real.sum(axis=(-1, -2)).ravel()
            for p in combinations(range(4), 2)
        ]

    def asymmetry(sweep):
        values = []
        for step in range(900):
            sweep(GaugeAction(5.0), 1, step, 1.0)
            values.append(plaquettes())
        f = np.array(values[30:]) - np.mean(values[30:])
        found = gamma.mean((f[:-1] * (antisymmetric @ f[1:])).mean(axis=(1, 2)))
        return abs(found.value) / found.error

    assert asymmetry(bath.reversible_sweep) < 4 < asymmetry(bath.sweep)
