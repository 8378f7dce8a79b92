"""The clover term, against leaves that are walked link by link, and dense matrices."""

import numpy as np
import pytest

from parlqcd.dirac.wilson.operator import WilsonOperator
from parlqcd.dirac.wilson.quark import WilsonQuark
from parlqcd.errors import NumericalError
from parlqcd.gauge.field import fold_links
from parlqcd.gauge.su3 import unitarize
from parlqcd.kernels.compiler.traffic import Traffic
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import EVEN, ODD, Layout
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.parallel.communicator import Communicator
from parlqcd.trlog.absolute.chain_estimates import WholeTrace
from parlqcd.trlog.bilinears import Bilinears, Quadrature
from parlqcd.trlog.exact import dense_trlog
from parlqcd.trlog.harmonics import angles, harmonics_of
from parlqcd.trlog.inverse_trace import InverseTrace
from parlqcd.trlog.noisy_trace import NoisyTrace
from tests import oracle
from tests.precise import exact_difference

QUARK, THETA, SIZE, SMALL = WilsonQuark(0.14, 1.8), 0.7, (4, 4, 4, 4), (2, 2, 2, 4)
#: The terms that are subtracted have most of its noise.
HEAVY = WilsonQuark(0.08, 2.5)
LINKS = oracle.random_links(SMALL, roughness=0.3)
NOISES = [Stream(1, Purpose.SERIES_NOISE, index=i) for i in range(200)]


def loaded(lattice, links, quark=QUARK, batch=2, real=float):
    operator = WilsonOperator(Layout(lattice, real), quark, batch)
    operator.load(fold_links(operator.layout, links[lattice.block()]), THETA)
    return operator


def spinor(size, seed=2, batch=2):
    return (
        oracle.gaussian(seed, *size[::-1], batch, 4, 3)
        * oracle.parity_mask(size[::-1], EVEN)[..., None, None, None]
    )


def times(blocks, psi):
    return (psi.reshape(*psi.shape[:5], 12) @ blocks.swapaxes(-1, -2)).reshape(psi.shape)


def q_by_numpy(links, psi, quark=QUARK):
    a = oracle.clover(links, quark.kappa, quark.csw)
    odd = times(np.linalg.inv(a), oracle.hopping(links, psi, THETA))
    return oracle.GAMMA5 @ (times(a, psi) - quark.kappa**2 * oracle.hopping(links, odd, THETA))


def q(operator, psi):
    layout, out = operator.layout, operator.vectors()
    block = layout.lattice.block()
    operator.run(operator.root(out, layout.fold(psi[block], EVEN, operator.vectors())))
    return layout.unfold(out, EVEN, np.zeros_like(psi[block]))


# Leaves reach corners, and local extents here are 1, 2 and 3 too.
@pytest.mark.slow(ranks=2)
@pytest.mark.parametrize("size", [SIZE, (2, 6, 2, 2)], ids=str)
def test_the_operator_equals_numpy_on_every_grid(comm, size):
    links, psi = oracle.random_links(size), spinor(size)
    expected = q_by_numpy(links, psi)
    for lattice in oracle.lattices(size, comm):
        np.testing.assert_allclose(q(loaded(lattice, links), psi), expected[lattice.block()], atol=1e-13)


def test_single_precision_and_the_hints_for_large_fields(monkeypatch):
    monkeypatch.setattr(Traffic, "choose", lambda *_: Traffic((6, 7, 4), 2, streaming=True))
    links, psi = oracle.random_links(SIZE), spinor(SIZE)
    operator = loaded(Lattice(SIZE, Communicator()), links, real=np.float32)
    np.testing.assert_allclose(q(operator, psi), q_by_numpy(links, psi), atol=2e-5)


def test_gauge_covariance_and_hermiticity(comm):
    lattice, links, psi, chi = Lattice(SIZE, comm), oracle.random_links(SIZE), spinor(SIZE), spinor(SIZE, 3)
    g = unitarize(oracle.gaussian(5, *SIZE, 3, 3))
    rotation, operator, block = g[..., None, :, :].swapaxes(-1, -2), loaded(lattice, links), lattice.block()
    rotated = q(loaded(lattice, oracle.transform(links, g)), psi @ rotation)
    np.testing.assert_allclose(rotated, q(operator, psi) @ rotation[block], atol=1e-13)
    left = comm.sum(np.vdot(chi[block], q(operator, psi)))
    assert abs(left) > 10
    assert left == pytest.approx(comm.sum(np.vdot(q(operator, chi), psi[block])), abs=1e-10)


# With the second quark, A has negative eigenvalues.
@pytest.mark.parametrize("quark", [WilsonQuark(0.12, 1.0), WilsonQuark(0.2, 4.0)], ids=str)
def test_the_operator_has_the_local_determinant_and_bounds_its_spectrum(comm, quark):
    lattice, psi = Lattice(SMALL, comm), spinor(SMALL)
    operator = loaded(lattice, LINKS, quark)
    np.testing.assert_allclose(q(operator, psi), q_by_numpy(LINKS, psi, quark)[lattice.block()], atol=1e-9)
    schur = oracle.dense_schur(LINKS, quark.kappa, quark.csw, THETA)
    whole = oracle.dense_matrix(LINKS, quark.kappa, quark.csw, THETA)
    assert operator.log_local_determinant() / 2 == pytest.approx(
        np.linalg.slogdet(whole)[1] - np.linalg.slogdet(schur)[1]
    )
    assert np.linalg.norm(schur, 2) ** 2 < operator.spectral_bound()


def test_a_singular_block_is_an_error_on_all_ranks(comm):
    lowest = np.linalg.eigvalsh(oracle.clover(LINKS, 0.2, 1.0)[oracle.parity_mask(SMALL[::-1], ODD)]).min()
    lattice, quark = Lattice(SMALL, comm), WilsonQuark(0.2, 1 / (1 - lowest))
    with pytest.raises(NumericalError, match=r"clover term is singular at κ = 0\.2, c_sw"):
        loaded(lattice, LINKS, quark)
    with pytest.raises(NumericalError, match="clover term is singular"):
        dense_trlog(lattice, LINKS[lattice.block()], quark)


def test_the_propagator_inverts_the_dense_matrix(comm):
    lattice, source = Lattice(SMALL, comm), oracle.gaussian(4, *SMALL[::-1], 1, 4, 3)
    propagator = (operator := loaded(lattice, LINKS, batch=1)).propagator(1000)
    layout, found = operator.layout, np.zeros_like(source[lattice.block()])
    for parity in (EVEN, ODD):
        layout.fold(source[lattice.block()], parity, propagator.field[parity])
    propagator.solve(1e-12)
    for parity in (EVEN, ODD):
        layout.unfold(propagator.field[parity], parity, found)
    expected = np.linalg.solve(oracle.dense_matrix(LINKS, QUARK.kappa, QUARK.csw, THETA), source.ravel())
    np.testing.assert_allclose(found, expected.reshape(source.shape)[lattice.block()], atol=1e-10)


@pytest.mark.parametrize("size", [SMALL, (4, 2, 2, 2), (2, 2, 2, 12)], ids=str)
@pytest.mark.parametrize("quark", [QUARK, WilsonQuark(0.2, 4.0)], ids=str)
def test_exact_determinants(size, quark):
    lattice, links = Lattice(size, Communicator()), oracle.random_links(size, roughness=0.3)
    expected = np.linalg.slogdet(oracle.dense_matrix(links, quark.kappa, quark.csw))[1]
    assert dense_trlog(lattice, links, quark) == pytest.approx(expected, abs=1e-9)
    theta = np.array([0.4, 2.0])
    x = oracle.difference(links, quark.kappa, theta, quark.csw)
    np.testing.assert_allclose(exact_difference(lattice, links, quark, theta), x, atol=1e-8)


def within_four_sigma(samples, expected, sharpness):
    error = samples.std(ddof=1) / len(samples) ** 0.5
    assert abs(samples.mean() - expected) < 4 * error < sharpness


def test_the_winding_terms_take_out_noise_and_leave_no_bias():
    layout, theta, spreads = Layout(Lattice(SMALL, Communicator())), angles(7), []
    expected = harmonics_of(oracle.difference(LINKS, HEAVY.kappa, theta, HEAVY.csw))[0]
    for subtraction in (False, True):
        trace = NoisyTrace(Bilinears(layout, 1000, subtraction), fold_links(layout, LINKS), [(HEAVY, 1)])
        first = harmonics_of(trace.sample(NOISES[:40], theta, Quadrature(*trace.spectrum(NOISES[0]), 1e-8)))[
            :, 0
        ]
        spreads.append(first.std())
    within_four_sigma(first, expected, abs(expected) / 10)
    assert spreads[1] < spreads[0] / 2


def test_noisy_determinants_of_several_flavours():
    layout, quarks = (
        Layout(Lattice(SMALL, Communicator())),
        [(WilsonQuark(0.11, 1.8), 1.5), (WilsonQuark(0.09, 1.8), -0.5)],
    )
    samples = WholeTrace(layout, quarks, THETA, 1e-8, 1000).sample(fold_links(layout, LINKS), NOISES)
    logs = (
        2 * p * np.linalg.slogdet(oracle.dense_matrix(LINKS, q.kappa, q.csw, THETA))[1] for q, p in quarks
    )
    within_four_sigma(samples, sum(logs), 0.2)


def test_the_inverse_trace_at_a_complex_angle():
    layout, theta = Layout(Lattice(SMALL, Communicator())), 0.4 - 0.5j
    trace, links = InverseTrace(layout, HEAVY, 1000), fold_links(layout, LINKS)
    samples = np.array([trace.sample(links, noise, np.array([theta]))[0] for noise in NOISES[:40]])
    # M is a polynomial in z and 1/z.
    parts = np.fft.fft([oracle.dense_matrix(LINKS, HEAVY.kappa, HEAVY.csw, t) for t in angles(3)], axis=0) / 3
    matrix = parts[0] + parts[1] * np.exp(1j * theta) + parts[2] * np.exp(-1j * theta)
    within_four_sigma(samples, np.trace(np.linalg.inv(matrix)), 3)
