import numpy as np
import pytest

from parlqcd.dirac.wilson.quark import WilsonQuark
from parlqcd.gauge.field import cold_links, fold_links
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.parallel.communicator import Communicator
from parlqcd.trlog.absolute.chain_estimates import WholeTrace
from parlqcd.trlog.factored_series import FactoredSeries, signed_exponential
from tests import oracle

SIZE = (2, 2, 2, 4)
LINKS = oracle.random_links(SIZE, roughness=0.6)
NOISES = [Stream(1, Purpose.DETERMINANT_NOISE, 0, i) for i in range(1000)]


def sample(comm, links, quarks, theta, count):
    layout = Layout(Lattice(SIZE, comm))
    trace = WholeTrace(layout, [(WilsonQuark(kappa), power) for kappa, power in quarks], theta, 1e-8, 1000)
    return trace.sample(fold_links(layout, links[layout.lattice.block()]), NOISES[:count])


def exact(links, quarks, theta):
    h = oracle.dense_hopping(links, theta)
    return sum(2 * power * np.linalg.slogdet(np.eye(len(h)) - kappa * h)[1] for kappa, power in quarks)


@pytest.mark.parametrize("quarks", [[(0.15, 1.0)], [(0.16, 0.5), (0.15, -0.5)]], ids=["whole", "u/d"])
def test_the_mean_is_exact(quarks):
    x, expected = sample(Communicator(), LINKS, quarks, 0.7, 1000), exact(LINKS, quarks, 0.7)
    assert abs(x.mean() - expected) < 4 * x.std() / len(x) ** 0.5 < 0.02 * abs(expected)


def test_the_noise_that_is_left_is_of_fourth_order_in_k(comm):
    errors = [sample(comm, LINKS, [(k, 1.0)], 0.7, 5) - exact(LINKS, [(k, 1.0)], 0.7) for k in (0.03, 0.06)]
    assert np.linalg.norm(errors[1]) / np.linalg.norm(errors[0]) == pytest.approx(2**8, rel=0.15)


def test_an_eigenvalue_below_the_first_range_is_noticed(comm):
    # Free quarks with θ = π have a zero mode at κ = 1/8.
    links, kappa = cold_links(Lattice(SIZE, Communicator())), 0.1249
    k = oracle.dense_two_hops(links, kappa, np.pi)
    spectrum, vectors = np.linalg.eigh((np.eye(192) - k).conj().T @ (np.eye(192) - k))
    assert spectrum[0] < 1e-5
    d = k.conj().T
    series = -2 * (k + k @ k / 2 + k @ k @ k / 3) + (d @ k - k @ d) / 2
    series += (d @ k @ k - 2 * k @ k @ d + k @ d @ k) / 3
    eta = NOISES[0].z2(np.flatnonzero(oracle.parity_mask(SIZE[::-1], 0))[:, None], 12).ravel().view(complex)
    expected = np.log(spectrum) @ abs(vectors.conj().T @ eta) ** 2 + (
        series.trace() - eta.conj() @ series @ eta
    )
    assert sample(comm, links, [(kappa, 1.0)], np.pi, 1)[0] == pytest.approx(expected.real, abs=1e-7)


@pytest.mark.parametrize(("mean", "factors"), [(0.5, 1), (-1.0, 11), (-60.0, 400)])
def test_the_grouped_series_is_unbiased_far_from_zero(mean, factors):
    rng, ratios = np.random.default_rng(1), []
    for noise in range(40_000 // (factors + 20)):
        lengths = FactoredSeries(factors).lengths(Stream(1, Purpose.DETERMINANT_LENGTH, noise).uniform)
        sign, logarithm = signed_exponential(rng.normal(mean, 0.1 + factors**0.5 / 4, lengths.sum()), lengths)
        ratios.append(sign * np.exp(logarithm - mean))
    assert abs(np.mean(ratios) - 1) < 4 * np.std(ratios) / len(ratios) ** 0.5 < 0.03 + factors / 2000
