"""The staggered kernel and what is built on it, against numpy."""

import numpy as np
import pytest

from parlqcd.dirac.staggered.logarithm import power_traces
from parlqcd.dirac.staggered.quark import StaggeredQuark
from parlqcd.gauge.field import fold_links
from parlqcd.gauge.su3 import unitarize
from parlqcd.kernels.compiler.traffic import Traffic
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import EVEN, ODD, Layout
from parlqcd.parallel.communicator import Communicator
from parlqcd.solvers.cg import ConjugateGradient
from parlqcd.solvers.lanczos import Lanczos
from parlqcd.solvers.mixed import MixedSolver
from parlqcd.trlog.absolute.precise_estimate import noisy_trlog
from tests import oracle

QUARK, THETA, SIZE, SMALL = StaggeredQuark(0.07), 0.7, (4, 4, 4, 4), (2, 2, 2, 4)
LINKS = oracle.random_links(SMALL, roughness=0.3)


def loaded(lattice, links, batch=3, real=float):
    operator = QUARK.operator(Layout(lattice, real), batch)
    operator.load(fold_links(operator.layout, links[lattice.block()]), 2.0)
    operator.turn(THETA)
    return operator


def vector(size, seed=2, batch=3):
    return oracle.gaussian(seed, *size[::-1], batch, 1, 3)


def folded(operator, chi, parity=EVEN):
    return operator.layout.fold(chi[operator.layout.lattice.block()], parity, operator.vectors())


def d(operator, chi):
    """This rank's block of Dχ."""
    result, out = np.zeros_like(chi[operator.layout.lattice.block()]), operator.vectors()
    for parity in (EVEN, ODD):
        operator.run(operator.hop(out, folded(operator, chi, 1 - parity), parity))
        operator.layout.unfold(out, parity, result)
    return result / 2


# The signs depend on global coordinates, which odd local extents put to the test.
@pytest.mark.parametrize(
    "size", [SIZE, (2, 6, 2, 2), pytest.param((4, 2, 12, 6), marks=pytest.mark.slow(ranks=4))], ids=str
)
def test_the_hops_equal_numpy_on_every_grid(comm, size):
    links, chi = oracle.random_links(size), vector(size)
    expected = oracle.staggered(links, chi, THETA)
    for lattice in oracle.lattices(size, comm):
        np.testing.assert_allclose(d(loaded(lattice, links), chi), expected[lattice.block()], atol=1e-13)


def test_single_precision_and_the_hints_for_large_fields(monkeypatch):
    monkeypatch.setattr(Traffic, "choose", lambda *_: Traffic((6, 7, 4), 3, streaming=True))
    links, chi = oracle.random_links(SIZE), vector(SIZE)
    operator = loaded(Lattice(SIZE, Communicator()), links, real=np.float32)
    np.testing.assert_allclose(d(operator, chi), oracle.staggered(links, chi, THETA), atol=3e-6)


def test_gauge_covariance_and_antihermiticity(comm):
    lattice, links, psi, chi = Lattice(SIZE, comm), oracle.random_links(SIZE), vector(SIZE), vector(SIZE, 3)
    g = unitarize(oracle.gaussian(5, *SIZE, 3, 3))
    rotation, operator, block = g[..., None, :, :].swapaxes(-1, -2), loaded(lattice, links), lattice.block()
    rotated = d(loaded(lattice, oracle.transform(links, g)), psi @ rotation)
    np.testing.assert_allclose(rotated, d(operator, psi) @ rotation[block], atol=1e-13)
    left = comm.sum(np.vdot(chi[block], d(operator, psi)))
    assert abs(left) > 10
    assert left == pytest.approx(-comm.sum(np.vdot(d(operator, chi), psi[block])), abs=1e-10)


def test_the_solvers_take_the_shifted_matrix(comm):
    operator, source = loaded(Lattice(SMALL, comm), LINKS, 1), vector(SMALL, batch=1)
    source[oracle.parity_mask(SMALL[::-1], ODD)] = 0
    m = oracle.dense_staggered(LINKS, QUARK.mass, THETA)
    exact = [np.linalg.solve(m.conj().T @ m + s * np.eye(len(m)), source.ravel()) for s in (0, 0.3)]
    solver, b = ConjugateGradient(operator, 1000, [0.3]), folded(operator, source)
    solver.solve(b, 1e-13)
    found = [*solver.solutions, MixedSolver(operator, 1000).solve(b, 1e-13)]
    for x, expected in zip(found, [*exact, exact[0]], strict=True):
        np.testing.assert_allclose(x, folded(operator, expected.reshape(source.shape)), rtol=0, atol=1e-10)
    lanczos = Lanczos(operator, 1000)
    bilinear = lanczos.bilinears(b, np.array([0.0, 0.3]), np.ones(2), QUARK.mass**2, 1e-10)
    assert bilinear[0] == pytest.approx(np.vdot(source, sum(exact)).real, abs=1e-9)
    np.testing.assert_allclose(lanczos.ritz_range(), np.linalg.svd(m)[1][[-1, 0]] ** 2, rtol=1e-3)


def test_the_propagator_inverts_the_dense_matrix(comm):
    operator, source = loaded(Lattice(SMALL, comm), LINKS, 1), vector(SMALL, batch=1)
    propagator = operator.propagator(1000)
    propagator.field[...] = [folded(operator, source, parity) for parity in (EVEN, ODD)]
    propagator.solve(1e-12)
    expected = np.linalg.solve(oracle.dense_staggered(LINKS, QUARK.mass, THETA), source.ravel())
    for parity in (EVEN, ODD):
        found = propagator.field[parity]
        np.testing.assert_allclose(
            found, folded(operator, expected.reshape(source.shape), parity), atol=1e-10
        )


@pytest.mark.parametrize("size", [SMALL, (6, 2, 4, 2)], ids=str)
def test_the_traces_of_powers_count_loops_through_every_boundary(comm, size):
    links = oracle.random_links(size)
    squares = np.linalg.svd(oracle.dense_staggered(links, 0, THETA), compute_uv=False) ** 2
    expected = [np.sum(squares**n) / 2 for n in (1, 2, 3, 4)]
    np.testing.assert_allclose(power_traces(loaded(Lattice(size, comm), links, 1), 4), expected, rtol=1e-12)


def test_the_noisy_logarithm_is_unbiased_and_gains_from_its_polynomial():
    found = noisy_trlog(Lattice(SMALL, Communicator()), LINKS, QUARK, 400, 4, 1)
    expected = np.linalg.slogdet(oracle.dense_staggered(LINKS, QUARK.mass))[1]
    assert abs(found.trlog - expected) < 4 * found.error < 0.02 * abs(expected)
    assert found.error < found.error_unsubtracted / 4
