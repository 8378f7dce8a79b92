from functools import partial

import flint
import numpy as np
import pytest
from scipy.special import iv

from parlqcd.dirac.wilson.quark import WilsonQuark
from parlqcd.gauge.field import fold_links
from parlqcd.gauge.observables import polyakov_loop
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.dynamics.guide import Guide, log_centre_factor
from parlqcd.sampling.dynamics.hmc import HybridMonteCarlo
from parlqcd.sampling.parameters import (
    ActionParameters,
    ChainParameters,
    ProjectionParameters,
    SolverParameters,
)
from parlqcd.sampling.tuned import Calibration, Tuned
from parlqcd.sampling.weights.projection import BaryonProjection
from parlqcd.sampling.weights.sectors import Sectors, default_sectors
from parlqcd.trlog.exponential import Exponential, scaled
from parlqcd.trlog.harmonics import angles, difference_from
from parlqcd.trlog.inverse_trace import InverseTrace
from tests import oracle, precise

SIZE, KAPPA = (2, 2, 2, 4), 0.15
LINKS = oracle.random_links(SIZE, roughness=0.6)


CALIBRATION = Calibration(0.2, 2.2, 0.002)


def weigh(links, baryon_number, noise=0, estimator="exact", **keys):
    chain = ChainParameters(
        ActionParameters(5, KAPPA), ProjectionParameters(baryon_number, estimator=estimator, **keys)
    )
    layout = Layout(Lattice(links.shape[3::-1], Communicator()))
    field = HybridMonteCarlo(layout, links, chain).configuration()
    return BaryonProjection(layout, chain).on(field, Tuned().but(centre=0.0, calibration=CALIBRATION))(noise)


def value(estimate):
    """R̂_B; with c = 0 the centre factor is ⅓."""
    return 3 * np.exp(estimate.log_weight) * estimate.columns()["phase"]


def sectors_of(harmonics, count=96, errors=()):
    def at(theta):
        return scaled(difference_from(harmonics, theta))

    real = 0.0, np.exp(difference_from(harmonics, angles(count)))
    return Sectors(Exponential(real, at, harmonics, np.array(errors)))


def coefficient(sectors, n):
    return np.exp(sectors.log_size(n)) * sectors.ratio(n, n)


def test_one_harmonic_projects_on_bessel_functions():
    c = 1.3 * np.exp(0.4j)
    for n in (-6, 0, 3, 9):
        expected = np.exp(-2 * c.real + 0.4j * n) * iv(n, 2 * abs(c))
        assert coefficient(sectors_of(np.array([c])), n) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("c", "n"), [(0.3, 30), (8 * np.exp(0.4j), -90), (300 + 20j, 900)])
def test_far_sectors_keep_their_digits(c, n):
    sectors = sectors_of(np.array([c + 0j]), 3 * default_sectors(n // 3, 64))
    sectors.sharpen(n, 1e-6)
    for m in (n - 3, n, n + 3):
        expected = flint.arb(2 * abs(c)).bessel_i(abs(m)).log() - 2 * c.real
        assert sectors.log_size(m) == pytest.approx(float(expected), abs=1e-9)
        assert sectors.ratio(m, m) == pytest.approx(np.exp(1j * m * np.angle(c)), abs=1e-9)


def test_the_sectors_of_a_wide_window_span_more_than_a_float_does():
    sectors = sectors_of(np.array([0.1 + 0j]), 3 * default_sectors(60, 8))
    for n in range(180, -1, -3):
        sectors.sharpen(n, 1e-6)
    expected = [float(flint.arb(0.2).bessel_i(n).log()) - 0.2 for n in range(0, 181, 3)]
    assert expected[-1] < -1000
    assert [sectors.log_size(n) for n in range(0, 181, 3)] == pytest.approx(expected, abs=1e-6)


def test_the_guide_is_the_weight_of_one_harmonic():
    guide, loops = Guide(quark_number=9, slope=12.0, spread=0.0, centre=3.0), (0.1, 0.3 + 0.1j, -0.2j)
    weights = [sectors_of(np.array([12.0 * p + 0j])).log_size(9) + log_centre_factor(p, 3.0) for p in loops]
    assert np.ptp(np.subtract(weights, [guide.log_weight(p) for p in loops])) < 0.02 < 5 < np.ptp(weights)


def test_a_field_near_a_zero_of_the_weight_gets_more_noises():
    layout, chain = (
        Layout(Lattice(SIZE, Communicator())),
        ChainParameters(ActionParameters(5, KAPPA), ProjectionParameters(1, estimator="noisy")),
    )
    noisy = BaryonProjection(layout, chain).estimator
    large, small = (oracle.random_links(SIZE, roughness=roughness) for roughness in (0.3, 5))
    loops = [abs(polyakov_loop(layout.lattice, links)) for links in (large, small)]
    noises = [
        noisy.prepare(fold_links(layout, links), CALIBRATION, 1).settings()["estimator.noises"]
        for links in (large, small)
    ]
    assert loops[0] > 2 * loops[1]
    assert noises[1] > 2 * noises[0]


@pytest.mark.parametrize("baryon_number", [-1, 0, 1])
@pytest.mark.parametrize("sectors", [3, None])
def test_exact_weight_is_the_fourier_sum_of_determinants(baryon_number, sectors):
    theta = angles(3 * (sectors or 6))
    ratios = np.exp(oracle.difference(LINKS, KAPPA, theta))
    expected = [np.mean(np.exp(-3j * (baryon_number + step) * theta) * ratios) for step in (0, 1, -1)]
    estimate = weigh(LINKS, baryon_number, sectors=sectors)
    columns = estimate.columns()
    found = [value(estimate), *(abs(value(estimate)) * columns[name] for name in ("ratio_up", "ratio_down"))]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)
    loop = polyakov_loop(Lattice(SIZE, Communicator()), LINKS)
    for name, line, others in (("static_quark", loop, -1), ("static_antiquark", loop.conjugate(), 1)):
        projected = line * np.mean(np.exp(-1j * (3 * baryon_number + others) * theta) * ratios)
        assert abs(value(estimate)) * columns[name] == pytest.approx(projected, abs=1e-12)


def test_the_three_images_of_the_centre_factor_sum_to_one():
    images = np.exp([log_centre_factor((0.3 + 0.1j) * z, 4.0) for z in np.exp(1j * angles(3))])
    assert images.sum() == pytest.approx(1)
    assert images[0] > 0.9
    assert log_centre_factor(-1.0, 1e4) == pytest.approx(-3e4 - np.log(2))


@pytest.mark.parametrize("w", [0, 2, 4])
def test_the_floor_covers_an_error_in_a_harmonic(w):
    true, errors = np.array([1.2, 0.02j, -2e-3, 2e-4, 2e-5j]), 1e-6 * np.eye(5)[w]
    wrong = sectors_of(true + errors, errors=errors)
    for n in (3, 6):
        error = abs(coefficient(wrong, n) - coefficient(sectors_of(true), n))
        assert error < wrong.floor(n, n) * np.exp(wrong.log_size(n)) < 30 * error


def test_the_floor_says_when_the_weight_is_lost_in_rounding():
    assert weigh(LINKS, 1).columns()["floor"] < 1e-8
    assert weigh(LINKS, 12, sectors=25).columns()["floor"] > 0.5
    assert weigh(LINKS, 1, estimator="noisy").columns()["floor"] < 1e-3
    assert weigh(LINKS, 1, estimator="noisy", tolerance=0.5).columns()["floor"] > 0.5


@pytest.mark.parametrize(("baryon_number", "radius"), [(4, 6), (-12, 1 / 12), (24, 40)])
def test_far_exact_weights_equal_whole_determinants_at_real_chemical_potential(baryon_number, radius):
    links = oracle.random_links((2, 2, 2, 2), roughness=0.6)
    steps, fugacity = precise.by_fugacity(links), radius * np.exp(1j * angles(64))
    logs = [
        np.linalg.slogdet(np.eye(192) - KAPPA * sum(h * z**k for k, h in steps.items()))
        for z in (1, *fugacity)
    ]
    ratios = np.array([(sign * np.exp(size - logs[0][1])) ** 2 for sign, size in logs[1:]])
    expected = np.mean(ratios * fugacity ** (-3 * baryon_number))
    assert value(weigh(links, baryon_number)) == pytest.approx(expected, rel=1e-4, abs=0)


# On the second circle there are poles of Tr M⁻¹ inside, so no series in the fugacity converges on it.
@pytest.mark.slow
@pytest.mark.parametrize(("baryon_number", "radius", "roughness"), [(1, 1, 0.6), (8, 20, 0.3)])
def test_the_condensate_is_projected_with_the_determinant(baryon_number, radius, roughness):
    links, layout = oracle.random_links(SIZE, roughness=roughness), Layout(Lattice(SIZE, Communicator()))
    steps, fugacity = precise.by_fugacity(links), radius * np.exp(1j * angles(18 + 2 * baryon_number))
    matrices = [np.eye(384) - KAPPA * sum(h * z**k for k, h in steps.items()) for z in (1, *fugacity)]
    at_one, *traces = (np.trace(np.linalg.inv(m)) for m in matrices)
    weights = np.linalg.det(matrices[1:]) ** 2 * fugacity ** (-3 * baryon_number)
    expected = np.mean(weights * traces) / abs(weights.mean())
    estimate, noisy, folded = (
        weigh(links, baryon_number),
        InverseTrace(layout, WilsonQuark(KAPPA), 1000),
        fold_links(layout, links),
    )
    noises = (Stream(1, Purpose.MEASUREMENT, i) for i in range(200 // baryon_number))
    found = np.array(
        [estimate.insert(lambda t, n=n: noisy.sample(folded, n, t)[None], 1)[0, 0] for n in noises]
    )
    error = 4 * found.std() / len(found) ** 0.5
    # The trace at θ = 0, times the phase, would be wrong by far more.
    assert abs(found.mean() - expected) < error < abs(at_one * estimate.columns()["phase"] - expected) / 3


@pytest.mark.parametrize("precision", ["double", "mixed"])
def test_noisy_weight_is_a_function_of_links_and_noise(comm, precision):
    solver = SolverParameters(precision=precision)
    chain = ChainParameters(ActionParameters(5, KAPPA), ProjectionParameters(1), solver=solver)
    lattice = Lattice(SIZE, comm)
    layout = Layout(lattice)
    weight = partial(
        BaryonProjection(layout, chain).on, tuned=Tuned().but(centre=0.0, calibration=CALIBRATION)
    )
    here, *others = (
        HybridMonteCarlo(layout, links[lattice.block()], chain).configuration()
        for links in (LINKS, oracle.random_links(SIZE, seed=2), oracle.random_links(SIZE, seed=3))
    )
    first = value((estimate := weight(here))(4))
    assert value(weight(others[0])(4)) != first != value(estimate(5))
    weight(others[1])(4)  # The solvers then hold another field.
    assert value(estimate(4)) == value(weight(here)(4)) == first
    expected = value(weigh(LINKS, 1, 4, "noisy"))
    assert first == pytest.approx(expected, rel=1e-2 if precision == "mixed" else 1e-9)
