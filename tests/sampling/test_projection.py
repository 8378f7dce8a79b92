import numpy as np
import pytest
from scipy.special import iv

from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.hmc import HybridMonteCarlo
from parlqcd.sampling.parameters import ActionParameters, ChainParameters, ProjectionParameters
from parlqcd.sampling.projection import BaryonProjection, log_centre_factor
from parlqcd.sampling.sectors import Sectors
from parlqcd.trlog.bilinears import Quadrature
from parlqcd.trlog.exponential import Exponential, Recipe
from parlqcd.trlog.harmonics import angles, difference_from, harmonics_of
from tests import oracle

SIZE, KAPPA = (2, 2, 2, 4), 0.15
LINKS = oracle.random_links(SIZE, roughness=0.6)


def weigh(links, baryon_number, recipe=None, noise=0, **keys):
    estimator = "noisy" if recipe else "exact"
    chain = ChainParameters(
        ActionParameters(5, KAPPA), ProjectionParameters(baryon_number, estimator=estimator, **keys)
    )
    layout = Layout(Lattice(SIZE, Communicator()))
    return BaryonProjection(layout, chain).weight(0.0, recipe)(
        HybridMonteCarlo(layout, links, chain).configuration(), noise
    )


def value(estimate):
    """R̂_B; with c = 0 the centre factor is ⅓."""
    return 3 * np.exp(estimate.log_weight) * estimate.columns()["phase"]


def sectors_of(harmonics, count=96):
    x = difference_from(harmonics, angles(count))
    return Sectors(Exponential(0.0, np.exp(x), harmonics[None], 1e-15, True))


def test_one_harmonic_projects_on_bessel_functions():
    c = 1.3 * np.exp(0.4j)
    for n in (-6, 0, 3, 9):
        expected = np.exp(-2 * c.real + 0.4j * n) * iv(n, 2 * abs(c))
        assert sectors_of(np.array([c]))[n] == pytest.approx(expected, rel=1e-9)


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
    assert weigh(LINKS, 12).columns()["floor"] > 0.5


def test_noisy_weight_is_a_function_of_links_and_noise(comm):
    recipe = Recipe(3, 2, 4, Quadrature(0.2, 2.2, 1e-10))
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
    assert first == pytest.approx(value(weigh(LINKS, 1, recipe, 4)), rel=1e-9)
