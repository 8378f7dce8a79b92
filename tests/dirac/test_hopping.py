import numpy as np
import pytest

from parlqcd.dirac.staggered.quark import StaggeredQuark
from parlqcd.dirac.wilson.quark import WilsonQuark
from parlqcd.gauge.field import fold_links
from parlqcd.kernels.compiler.traffic import Traffic
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import EVEN, ODD, Layout
from parlqcd.parallel.communicator import Communicator
from tests import oracle

SIZE, THETA, WILSON, STAGGERED = (4, 4, 4, 4), 0.7, WilsonQuark(0.15), StaggeredQuark(0.1)
#: Each real of a link is off by a uniform error of this deviation. 24 entries add up in a component of a hop.
ROUNDING = 2.0**-15 / np.sqrt(12)


@pytest.fixture
def small_cache(monkeypatch):
    monkeypatch.setattr("parlqcd.dirac.hopping.caches", lambda: (1024, 2**25, 1))


def loaded(quark, lattice, links, theta=THETA):
    operator = quark.operator(Layout(lattice, np.float32), may_round=True)
    operator.load(fold_links(operator.layout, links[lattice.block()]), 2.0)
    operator.turn(theta)
    return operator.variant()


def error_of_hop(operator, links, theta=THETA):
    """The root mean square over all ranks, over that which rounding should leave."""
    layout, wilson = operator.layout, operator.spins == 4
    block, comm = layout.lattice.block(), layout.lattice.comm
    psi = oracle.gaussian(2, *SIZE, 1, operator.spins, 3)
    expected = oracle.hopping(links, psi, theta) if wilson else 2 * oracle.staggered(links, psi, theta)
    found, out = np.zeros_like(psi[block]), operator.vectors()
    for parity in (EVEN, ODD):
        operator.run(operator.hop(out, layout.fold(psi[block], 1 - parity, operator.vectors()), parity))
        layout.unfold(out, parity, found)
    squares = comm.sum(float(np.square(np.abs(found - expected[block])).sum()))
    return np.sqrt(squares / (24 * 2 * (1 + wilson) * np.square(np.abs(psi)).sum())) / ROUNDING


@pytest.mark.parametrize("quark", [WILSON, STAGGERED], ids=["wilson", "staggered"])
def test_rounded_links_leave_the_error_of_sixteen_bits(comm, small_cache, quark):
    links = oracle.random_links(SIZE)
    assert 0.95 < error_of_hop(loaded(quark, Lattice(SIZE, comm), links), links) < 1.05


def test_entries_of_modulus_one_do_not_overflow(small_cache):
    links = np.broadcast_to(np.diag([1j, -1j, 1]), (*SIZE, 4, 3, 3)) * (1 + 1e-6)
    assert error_of_hop(loaded(STAGGERED, Lattice(SIZE, Communicator()), links, 0.0), links, 0.0) < 1


@pytest.mark.parametrize("quark", [WILSON, WilsonQuark(0.14, 1.5), STAGGERED], ids=str)
def test_the_matrix_with_rounded_links_and_prefetching(small_cache, monkeypatch, quark):
    monkeypatch.setattr(Traffic, "choose", lambda *_: Traffic((6,), streaming=True))
    lattice, links = Lattice(SIZE, Communicator()), oracle.random_links(SIZE)
    rounded, exact = loaded(quark, lattice, links), quark.operator(Layout(lattice, np.float32))
    exact.load(fold_links(exact.layout, links), THETA)
    psi = exact.layout.fold(oracle.gaussian(2, *SIZE, 1, exact.spins, 3), EVEN, exact.vectors())
    outs = psi.copy(), psi.copy()
    for operator, out in zip((rounded, exact), outs, strict=True):
        operator.run(operator.root(out, psi), 0.7, 0.2)
    assert 1e-6 < np.linalg.norm(outs[0] - outs[1]) / np.linalg.norm(outs[1]) < 3e-5


@pytest.mark.parametrize(
    ("real", "may_round", "cache", "rounded"),
    [
        ("f4", True, 2**16, True),
        ("f4", True, 2**20, False),
        ("f4", False, 2**16, False),
        ("f8", True, 1, False),
    ],
)
def test_links_are_rounded_if_allowed_and_too_large_on_any_rank(
    comm, monkeypatch, real, may_round, cache, rounded
):
    monkeypatch.setattr("parlqcd.dirac.hopping.caches", lambda: (2**30 if comm.rank else cache, 2**25, 1))
    layout = Layout(Lattice((4, 4, 4, 8), comm), real)
    assert WILSON.operator(layout, may_round=may_round).hopping.rounded == rounded
