import numpy as np
import pytest
from scipy import linalg

from parlqcd.dirac.wilson.quark import WilsonQuark
from parlqcd.errors import NumericalError
from parlqcd.gauge.field import cold_links
from parlqcd.io.formats import read_gauge
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import EVEN, ODD, Layout
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.parallel.communicator import Communicator
from parlqcd.trlog.absolute.precise_estimate import default_powers, noisy_trlog
from parlqcd.trlog.exact import dense_trlog
from tests import oracle

SIZE, KAPPA = (2, 2, 2, 4), 0.12
LINKS = oracle.random_links(SIZE, roughness=0.2)
ALONE = Lattice(SIZE, Communicator())


def wilson_matrix(links, kappa):
    h = oracle.dense_hopping(links)
    return np.eye(len(h)) - kappa * h


def whole_noise(seed, index):
    layout, eta = Layout(ALONE), np.zeros((*SIZE[::-1], 12), complex)
    for parity in (EVEN, ODD):
        stream = Stream(seed, Purpose.ABSOLUTE_NOISE, index=index)
        layout.unfold(stream.z2(layout.global_sites[parity], 12), parity, eta)
    return eta.ravel()


def test_the_plain_estimate_is_that_of_the_matrix_logarithm(comm):
    values, vectors = linalg.eig(wilson_matrix(LINKS, KAPPA))
    logarithm = vectors * np.log(values) @ linalg.inv(vectors)
    expected = [np.vdot(eta, logarithm @ eta).real for eta in (whole_noise(3, i) for i in range(13))]
    lattice = Lattice(SIZE, comm)
    found = noisy_trlog(lattice, LINKS[lattice.block()], WilsonQuark(KAPPA), 13, 6, 3)
    assert found.pade_order == 11
    np.testing.assert_allclose(found.samples_unsubtracted, expected, rtol=0, atol=1e-6)
    assert found.error_unsubtracted == pytest.approx(np.std(expected, ddof=1) / np.sqrt(13))
    np.testing.assert_allclose(
        found.samples, noisy_trlog(ALONE, LINKS, WilsonQuark(KAPPA), 13, 6, 3).samples, 0, 1e-6
    )


# With 4 noises the coefficients are those of the series, and with 12 they are fitted.
@pytest.mark.slow
@pytest.mark.parametrize(("noises", "powers"), [(4, 3), (12, 6)])
def test_no_bias_and_an_honest_error(noises, powers):
    runs = [noisy_trlog(ALONE, LINKS, WilsonQuark(KAPPA), noises, powers, seed) for seed in range(64)]
    deviations = np.array([run.trlog for run in runs]) - np.linalg.slogdet(wilson_matrix(LINKS, KAPPA))[1]
    error = np.sqrt(np.mean([run.error**2 for run in runs]))
    assert abs(deviations.mean()) < 4 * error / np.sqrt(64)
    assert abs(deviations.std(ddof=1) / error - 1) < 4 / np.sqrt(2 * 64)


@pytest.mark.parametrize(("kappa", "powers"), [(1e-4, 6), (0.11, 6), (0.11, 0)])
def test_free_field(kappa, powers):
    p = np.array(np.meshgrid(*((2 * np.arange(n) + (mu == 3)) * np.pi / n for mu, n in enumerate(SIZE))))
    eigenvalues = (1 - 2 * kappa * np.cos(p).sum(axis=0)) ** 2 + 4 * kappa**2 * (np.sin(p) ** 2).sum(axis=0)
    expected, links = 6 * np.log(eigenvalues).sum(), cold_links(ALONE)
    found = noisy_trlog(ALONE, links, WilsonQuark(kappa), 16, powers, 1)
    assert abs(found.trlog - expected) < 4 * found.error
    assert dense_trlog(ALONE, links, WilsonQuark(kappa)) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("size", [(2, 2, 2, 2), (4, 2, 2, 4), (2, 2, 6, 2)], ids=str)
def test_the_exact_method_equals_the_determinant_of_the_whole_matrix(comm, size):
    lattice, links = Lattice(size, comm), oracle.random_links(size, roughness=0.2)
    expected = np.linalg.slogdet(wilson_matrix(links, 0.22))[1]
    assert dense_trlog(lattice, links[lattice.block()], WilsonQuark(0.22)) == pytest.approx(
        expected, abs=1e-11
    )


def test_reference_value(gauge_files, reference):
    expected = reference["trlog"]["ildg_cl2qcd_4x4x4x4"]
    file = read_gauge(gauge_files / "ildg_cl2qcd_4x4x4x4", Communicator())
    exact = dense_trlog(file.lattice, file.links, WilsonQuark(expected["kappa"]))
    assert exact == pytest.approx(expected["trlog"], abs=expected["tolerance"])
    found = noisy_trlog(file.lattice, file.links, WilsonQuark(expected["kappa"]), 50, 6, 1)
    assert abs(found.trlog - expected["trlog"]) < 4 * found.error
    assert found.error_unsubtracted > 37 * found.error


def links_with_real_eigenvalues():
    """Free quarks that are periodic in time, for which M has the eigenvalue 1 − 8κ."""
    links = cold_links(ALONE)
    links[-1, ..., 3, :, :] *= -1
    return links


def test_the_order_rises_near_the_critical_kappa():
    links, kappa = links_with_real_eigenvalues(), 0.1245
    found = noisy_trlog(ALONE, links, WilsonQuark(kappa), 50, 3, 1)
    assert found.pade_order > 11
    assert abs(found.trlog - dense_trlog(ALONE, links, WilsonQuark(kappa))) < 4 * found.error


def test_a_negative_eigenvalue_is_an_error():
    with pytest.raises(NumericalError, match="negative axis"):
        noisy_trlog(ALONE, links_with_real_eigenvalues(), WilsonQuark(0.14), 12, 6, 1)


def test_large_lattices_subtract_fewer_powers():
    assert [
        default_powers(WilsonQuark(KAPPA), size) for size in ((8, 8, 8, 12), (16, 16, 16, 8), (32,) * 4)
    ] == [6, 5, 4]
