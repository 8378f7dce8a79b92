from dataclasses import replace

import numpy as np
import pytest

from parlqcd.dirac.wilson.quark import WilsonQuark
from parlqcd.gauge.field import fold_links
from parlqcd.io.formats import read_gauge
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.chain import Chain
from parlqcd.sampling.parameters import ActionParameters, ChainParameters
from parlqcd.trlog.angle_scan import measure_difference
from parlqcd.trlog.bilinears import Bilinears, Quadrature
from parlqcd.trlog.harmonics import angles
from parlqcd.trlog.noisy_trace import NoisyTrace
from tests import oracle

SIZE, KAPPA = (2, 2, 2, 4), 0.15
QUARKS = [(WilsonQuark(KAPPA), 1.0)]
NOISE = Stream(3, Purpose.SERIES_NOISE)


def loaded(links, comm, subtraction=True):
    lattice = Lattice(links.shape[3::-1], comm)
    layout = Layout(lattice)
    trace = NoisyTrace(
        Bilinears(layout, 1000, subtraction), fold_links(layout, links[lattice.block()]), QUARKS
    )
    return trace, Quadrature(*trace.spectrum(NOISE), 1e-11)


# With a wrongly measured spectrum the solves must notice, and widen the approximation.
@pytest.mark.parametrize("mistake", [1, 30])
def test_one_noise_equals_the_dense_logarithm(comm, mistake):
    links, theta = oracle.random_links(SIZE, roughness=0.2), angles(3)
    even = oracle.parity_mask(SIZE[::-1], 0)
    eta = NOISE.z2(np.flatnonzero(even)[:, None], 12).reshape(-1, 2).view(complex)
    eta = eta * (np.repeat(np.nonzero(even)[0], 12)[:, None] == np.arange(SIZE[3]))
    expected = []
    for angle in theta:
        m = np.eye(len(eta)) - oracle.dense_two_hops(links, KAPPA, angle)
        spectrum, vectors = np.linalg.eigh(m.conj().T @ m)
        expected.append(np.log(spectrum) @ (abs(vectors.conj().T @ eta) ** 2).sum(axis=1))
    trace, quadrature = loaded(links, comm, subtraction=False)
    sample = trace.sample([NOISE], theta, replace(quadrature, lowest=quadrature.lowest * mistake))[0]
    np.testing.assert_allclose(np.diff(sample), np.diff(expected), rtol=0, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("size", [(2, 2, 2, 2), (2, 4, 2, 4), (2, 2, 2, 6)], ids=str)
def test_the_mean_is_exact(size):
    links = oracle.random_links(size, roughness=0.2)
    x = measure_difference(Lattice(size, Communicator()), links, WilsonQuark(KAPPA), 3, noises=1000)
    expected = oracle.difference(links, KAPPA, x.theta[1:])
    assert (abs(x.difference[1:] - expected) < 4 * x.error[1:]).all()
    assert (x.error[1:] < 0.02 * abs(expected)).all()


def test_the_same_on_every_grid(comm):
    size = (4, 4, 4, 4)
    links = oracle.random_links(size)
    expected = measure_difference(
        Lattice(size, Communicator()), links, WilsonQuark(KAPPA), 2, noises=2
    ).difference
    for lattice in oracle.lattices(size, comm):
        x = measure_difference(lattice, links[lattice.block()], WilsonQuark(KAPPA), 2, noises=2)
        np.testing.assert_allclose(x.difference, expected, rtol=0, atol=1e-11)


@pytest.mark.slow
def test_spread_of_one_noise_on_a_thermalised_field():
    lattice = Lattice((4, 4, 4, 4), Communicator())
    chain = Chain(lattice, ChainParameters(ActionParameters(5.2, 0.158), thermalization=100))
    for _ in range(100):
        chain.step()
    x = measure_difference(lattice, chain.links(), WilsonQuark(0.158), 2, noises=400)
    assert x.error[1] * np.sqrt(400) < 0.7


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ildg_cl2qcd_4x4x4x4", "nersc_3x3_f64be_8x8x8x4"])
def test_reference_values(gauge_files, reference, name):
    expected, field = reference["trlog"][name], read_gauge(gauge_files / name, Communicator())
    x = measure_difference(
        field.lattice, field.links, WilsonQuark(expected["kappa"]), len(expected["difference"])
    )
    assert (abs(x.difference - expected["difference"]) <= 4 * x.error).all()
    assert x.error.max() < 0.02 * abs(x.difference).max()


def test_undiluted_noise_is_unbiased_and_gains_from_subtraction():
    links, layout = oracle.random_links(SIZE, roughness=0.6), Layout(Lattice(SIZE, Communicator()))
    expected, errors = oracle.difference(links, KAPPA, [np.pi])[0], []
    for subtraction in (False, True):
        trace = NoisyTrace(
            Bilinears(layout, 1000, subtraction, dilution=False), fold_links(layout, links), QUARKS
        )
        noises = [replace(NOISE, index=i) for i in range(1000)]
        x = np.diff(trace.sample(noises, angles(2), Quadrature(*trace.spectrum(NOISE), 1e-6)))
        errors.append(x.std() / len(x) ** 0.5)
        assert abs(x.mean() - expected) < 4 * errors[-1]
    assert errors[1] < errors[0] / 2  # most of the noise is in K, which does not wind
