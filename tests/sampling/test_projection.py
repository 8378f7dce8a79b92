from dataclasses import replace
from functools import partial

import flint
import numpy as np
import pytest
from scipy.special import iv

from parlqcd.gauge.field import fold_links
from parlqcd.gauge.observables import polyakov_loop
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.guide import Guide, log_centre_factor
from parlqcd.sampling.hmc import HybridMonteCarlo
from parlqcd.sampling.parameters import ActionParameters, ChainParameters, ProjectionParameters
from parlqcd.sampling.projection import BaryonProjection
from parlqcd.sampling.sectors import Sectors, default_sectors
from parlqcd.sampling.tuning import Tuned
from parlqcd.trlog.bilinears import Bilinears, Quadrature
from parlqcd.trlog.exponential import (
    Coarse,
    Exponential,
    Recipe,
    Solves,
    exact_exponential,
    noisy_exponential,
    scaled,
)
from parlqcd.trlog.harmonics import angles, difference_from, harmonics_of
from parlqcd.trlog.inverse import InverseTrace
from parlqcd.trlog.noisy import NoisyTrace
from tests import oracle, precise
from tests.precise import far_sector

SIZE, KAPPA = (2, 2, 2, 4), 0.15
LINKS = oracle.random_links(SIZE, roughness=0.6)


def weigh(links, baryon_number, recipe=None, noise=0, **keys):
    estimator = "noisy" if recipe else "exact"
    chain = ChainParameters(
        ActionParameters(5, KAPPA), ProjectionParameters(baryon_number, estimator=estimator, **keys)
    )
    layout = Layout(Lattice(links.shape[3::-1], Communicator()))
    return BaryonProjection(layout, chain).weight(0.0, recipe)(
        HybridMonteCarlo(layout, links, chain).configuration(), noise
    )


def value(estimate):
    """R̂_B; with c = 0 the centre factor is ⅓."""
    return 3 * np.exp(estimate.log_weight) * estimate.columns()["phase"]


def sectors_of(harmonics, count=96):
    def at(theta):
        return scaled(difference_from(harmonics, theta))

    real = 0.0, np.exp(difference_from(harmonics, angles(count)))
    return Sectors(Exponential(real, at, harmonics[None], 1e-15, 0.0, Solves(harmonics[None])))


def test_one_harmonic_projects_on_bessel_functions():
    c = 1.3 * np.exp(0.4j)
    for n in (-6, 0, 3, 9):
        expected = np.exp(-2 * c.real + 0.4j * n) * iv(n, 2 * abs(c))
        assert sectors_of(np.array([c]))[n] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("c", "n"), [(0.3, 30), (8 * np.exp(0.4j), -90), (300 + 20j, 900)])
def test_far_sectors_keep_their_digits(c, n):
    sectors = sectors_of(np.array([c + 0j]), 3 * default_sectors(n // 3, 64))
    sectors.sharpen(n, 1e-6)
    for m in (n - 3, n, n + 3):
        expected = flint.arb(2 * abs(c)).bessel_i(abs(m)).log() - 2 * c.real
        assert sectors.log_scale + np.log(sectors.size(m)) == pytest.approx(float(expected), abs=1e-9)
        assert sectors[m] / sectors.size(m) == pytest.approx(np.exp(1j * m * np.angle(c)), abs=1e-9)


def test_the_guide_is_the_weight_of_one_harmonic():
    guide, loops = Guide(quarks=9, slope=12.0, spread=0.0, centre=3.0), (0.1, 0.3 + 0.1j, -0.2j)
    weights = [
        np.log(abs(sectors_of(np.array([12.0 * p + 0j]))[9])) + log_centre_factor(p, 3.0) for p in loops
    ]
    assert np.ptp(np.subtract(weights, [guide.log_weight(p) for p in loops])) < 0.02 < 5 < np.ptp(weights)


@pytest.mark.parametrize("polyakov", [0.05, 0.02 + 0.03j, 0.004j])
@pytest.mark.parametrize("n", [0, 3, -6])
def test_the_guide_knows_how_much_of_the_noise_reaches_the_weight(polyakov, n):
    changes = 1e-3 * np.array([[1], [1j]])
    expected = sectors_of(np.array([100 * polyakov + 0j])).mean_square(n, changes) / 1e-6
    assert Guide(abs(n), 100.0, 0.0, 100.0).sensitivity(polyakov) == pytest.approx(expected, rel=0.05)


def test_a_sensitive_field_gets_more_noises():
    chain, layout = (
        ChainParameters(ActionParameters(5, KAPPA), ProjectionParameters(1)),
        Layout(Lattice(SIZE, Communicator())),
    )
    projection, field = (
        BaryonProjection(layout, chain),
        HybridMonteCarlo(layout, LINKS, chain).configuration(),
    )
    guide, recipe = Guide(3, 1.0, 0.1, 0.0), Recipe(1, 2, 3, Quadrature(0.2, 2.2, 1e-8), Coarse(1, 2, 0.1))
    for factor, times in ((0.1, 1), (3, 3), (1000, 16)):
        tuned = Tuned(
            centre=0.0, recipe=recipe, guide=guide, sensitivity=guide.sensitivity(field.polyakov) / factor
        )
        expected = weigh(LINKS, 1, replace(recipe, flavours=times, pilots=2 * times), 7)
        assert value(projection(field, tuned, 7)) == value(expected)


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


@pytest.mark.parametrize("kept", [2, 3, 4])
def test_the_floor_covers_the_dropped_harmonics(kept):
    true = np.array([1.2, 0.02j, -2e-3, 2e-4, 2e-5j, 2e-6, -2e-7, 2e-8])
    interpolated = sectors_of(harmonics_of(difference_from(true, angles(2 * kept + 1))))
    for n in (3, 6):
        error = abs(interpolated[n] - sectors_of(true)[n])
        assert error < interpolated.floor(n)
        if kept > 2:  # two harmonics do not show the decay, and a slow one is assumed
            assert interpolated.floor(n) < 30 * error


def test_the_floor_says_when_the_weight_is_lost_in_rounding():
    assert weigh(LINKS, 1).columns()["floor"] < 1e-8
    assert weigh(LINKS, 12, sectors=25).columns()["floor"] > 0.5
    assert weigh(LINKS, 12, Recipe(1, 1, 12, Quadrature(0.2, 2.2, 1e-12))).columns()["floor"] > 0.5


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


def test_the_noisy_weight_reaches_far_sectors_whatever_the_surplus_of_harmonics():
    # The harmonics sink into rounding near the 15th, and R_B at B = 8 is 3e-14.
    size, kappa, count = (2, 2, 2, 2), 0.11, 120
    layout = Layout(Lattice(size, Communicator()))
    links = fold_links(layout, oracle.random_links(size, roughness=0.3))
    trace = NoisyTrace(Bilinears(layout, kappa, 1000), links)
    quadrature = Quadrature(*trace.spectrum(Stream(1, Purpose.SPECTRUM)), 1e-13)
    recipe = Recipe(3, 4, 30, quadrature, Coarse(2, 4, 1e-5, fine_share=0.5))
    exact = exact_exponential(layout, links, [(kappa, 1.0)], count)
    estimates = [noisy_exponential(trace, recipe, count, 1, noise) for noise in range(150)]
    for n in (6, 15, 24):
        expected, _ = far_sector(exact, n)
        found, floors = np.array([far_sector(estimate, n) for estimate in estimates]).T / expected
        assert abs(found.mean() - 1) < 4 * found.std() / len(found) ** 0.5 < 0.2
        assert abs(floors).mean() < 0.02


def test_the_condensate_is_projected_with_the_determinant():
    theta, layout = angles(18), Layout(Lattice(SIZE, Communicator()))
    matrices = [np.eye(384) - KAPPA * oracle.dense_hopping(LINKS, angle) for angle in theta]
    traces = np.array([np.trace(np.linalg.inv(m)).real for m in matrices])
    weights = np.exp(oracle.difference(LINKS, KAPPA, theta) - 3j * theta)
    expected = np.mean(weights * traces) / abs(weights.mean())
    estimate, noisy = weigh(LINKS, 1), InverseTrace(layout, KAPPA, 1000)
    noisy.hopping.load(fold_links(layout, LINKS))
    found = np.array(
        [estimate.insert(partial(noisy.sample, Stream(1, Purpose.MEASUREMENT, i))) for i in range(200)]
    )
    error = 4 * found.std() / len(found) ** 0.5
    # The trace at θ = 0, times the phase, would be wrong by far more.
    assert abs(found.mean() - expected) < error < abs(traces[0] * estimate.columns()["phase"] - expected) / 3


@pytest.mark.parametrize("single", [False, True])
def test_noisy_weight_is_a_function_of_links_and_noise(comm, single):
    recipe = Recipe(2, 2, 4, Quadrature(0.2, 2.2, 1e-10), Coarse(2, 1, 0.1, single, 0.5))
    chain = ChainParameters(ActionParameters(5, KAPPA), ProjectionParameters(1))
    lattice = Lattice(SIZE, comm)
    layout = Layout(lattice)
    weight = BaryonProjection(layout, chain).weight(0.0, recipe)
    here, other = (
        HybridMonteCarlo(layout, links[lattice.block()], chain).configuration()
        for links in (LINKS, oracle.random_links(SIZE, seed=2))
    )
    first = value(weight(here, 4))
    assert value(weight(other, 4)) != first != value(weight(here, 5))
    assert value(weight(here, 4)) == first
    assert first == pytest.approx(value(weigh(LINKS, 1, recipe, 4)), rel=1e-2 if single else 1e-9)
