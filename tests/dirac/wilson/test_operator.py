import numpy as np
import pytest

from parlqcd.dirac.wilson.operator import WilsonOperator
from parlqcd.dirac.wilson.quark import WilsonQuark
from parlqcd.gauge.field import fold_links
from parlqcd.gauge.su3 import unitarize
from parlqcd.kernels.compiler.traffic import Traffic
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import EVEN, ODD, Layout
from tests import oracle

KAPPA, THETA, BATCH = 0.15, 0.7, 3


class Applied:
    """The tuned operator, applied to whole-lattice fields. Results are this rank's block."""

    def __init__(self, lattice, links, real=np.float64):
        self.lattice, self.layout = lattice, Layout(lattice, real)
        self.operator = WilsonOperator(self.layout, WilsonQuark(KAPPA), BATCH)
        self.operator.load(fold_links(self.layout, links[lattice.block()]), 2.0)
        self.operator.turn(THETA)

    def fold(self, psi, parity):
        return self.layout.fold(psi[self.lattice.block()], parity, self.operator.vectors())

    def hop(self, psi):
        result, out = np.zeros((*self.lattice.shape, BATCH, 4, 3), complex), self.operator.vectors()
        for parity in (EVEN, ODD):
            self.operator.run(self.operator.hop(out, self.fold(psi, 1 - parity), parity))
            self.layout.unfold(out, parity, result)
        return result


def spinor(size, seed):
    return oracle.gaussian(seed, *size[::-1], BATCH, 4, 3)


def test_the_oracle_has_a_clifford_algebra():
    for mu, a in enumerate([*oracle.GAMMA, oracle.GAMMA5]):
        for nu, b in enumerate([*oracle.GAMMA, oracle.GAMMA5]):
            np.testing.assert_array_equal(a @ b + b @ a, 2 * (mu == nu) * np.eye(4))


# Every way of folding: plain, shifted, an extent of 2, and local extents that are odd or 1.
@pytest.mark.parametrize("size", [(4, 4, 4, 4), (8, 6, 2, 4), (2, 2, 2, 2), (4, 2, 12, 6)], ids=str)
def test_hop_equals_numpy_on_every_grid(comm, size):
    links, psi = oracle.random_links(size), spinor(size, 2)
    expected = oracle.hopping(links, psi, THETA)
    for lattice in oracle.lattices(size, comm):
        np.testing.assert_allclose(Applied(lattice, links).hop(psi), expected[lattice.block()], atol=1e-13)


@pytest.mark.parametrize("megabytes", [8, 1000])
def test_the_hints_for_large_fields_change_nothing(comm, monkeypatch, megabytes):
    size, choose = (8, 4, 4, 4), Traffic.choose
    applied, psi = Applied(Lattice(size, comm), oracle.random_links(size)), spinor(size, 2)
    plain = applied.hop(psi)
    assert choose(megabytes << 20, BATCH, ODD, 1) != Traffic()
    monkeypatch.setattr(
        Traffic, "choose", lambda _, batch, parity, __: choose(megabytes << 20, batch, parity, 1)
    )
    np.testing.assert_array_equal(applied.hop(psi), plain)


@pytest.mark.parametrize("size", [(8, 8, 8, 8), (6, 6, 6, 4)], ids=str)
def test_hop_in_single_precision(comm, size):
    links, psi, lattice = oracle.random_links(size), spinor(size, 2), Lattice(size, comm)
    expected = oracle.hopping(links, psi, THETA)[lattice.block()]
    np.testing.assert_allclose(Applied(lattice, links, np.float32).hop(psi), expected, atol=2e-5)


def test_fused_update_and_its_norm(comm):
    size = (4, 4, 4, 4)
    links, psi, old = oracle.random_links(size), spinor(size, 2), spinor(size, 3)
    q_psi = oracle.GAMMA5 @ (psi - KAPPA**2 * oracle.hopping(links, oracle.hopping(links, psi, THETA), THETA))
    expected = 0.3 * q_psi - 1.7 * old
    applied = Applied(Lattice(size, comm), links)
    out = applied.fold(old, EVEN)
    norms = applied.operator.run(applied.operator.root(out, applied.fold(psi, EVEN)), 0.3, -1.7)
    np.testing.assert_allclose(out, applied.fold(expected, EVEN), atol=1e-13)
    np.testing.assert_allclose(
        norms, (abs(expected[oracle.parity_mask(size, EVEN)]) ** 2).sum(axis=(0, 2, 3)), 1e-13
    )


def test_gauge_covariance(comm):
    size = (4, 4, 4, 4)
    lattice, links, psi = Lattice(size, comm), oracle.random_links(size), spinor(size, 2)
    g = unitarize(oracle.gaussian(5, *size[::-1], 3, 3))
    rotation = g[..., None, :, :].swapaxes(-1, -2)
    np.testing.assert_allclose(
        Applied(lattice, oracle.transform(links, g)).hop(psi @ rotation),
        Applied(lattice, links).hop(psi) @ rotation[lattice.block()],
        atol=1e-13,
    )


def test_gamma5_hermiticity(comm):
    size = (4, 4, 4, 4)
    lattice, psi, chi = Lattice(size, comm), spinor(size, 2), spinor(size, 3)
    applied = Applied(lattice, oracle.random_links(size))
    left = comm.sum(np.vdot(chi[lattice.block()], oracle.GAMMA5 @ applied.hop(psi)))
    right = comm.sum(np.vdot(oracle.GAMMA5 @ applied.hop(chi), psi[lattice.block()]))
    assert abs(left) > 10
    assert left == pytest.approx(right, abs=1e-10)
