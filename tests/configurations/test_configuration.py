"""What a user's observable can ask of its field, against slow numpy forms and against symmetries."""

import numpy as np
import pytest

import parlqcd
from parlqcd.configurations.workspace import Workspace
from parlqcd.dirac.correlators import correlators
from parlqcd.dirac.propagators import gaussian_source
from parlqcd.dirac.staggered.quark import StaggeredQuark
from parlqcd.dirac.wilson.quark import WilsonQuark
from parlqcd.gauge.field import cold_links
from parlqcd.gauge.su3 import dagger, unitarize
from parlqcd.lattice.geometry import Lattice
from tests import oracle
from tests.conftest import DATA

SMALL, LONG = (2, 4, 2, 4), (4, 2, 4, 6)
QUARKS = [{"kappa": 0.12, "csw": 1.0}, {"mass": 0.3, "stout_steps": 1, "stout_rho": 0.1}]


def configuration(lattice, links, **metadata):
    return parlqcd.Configuration.of_run(Workspace(lattice), links[lattice.block()], metadata)


@pytest.mark.slow(ranks=2)
def test_a_propagator_is_the_inverse_of_the_dense_matrix(comm):
    links = oracle.random_links(SMALL, roughness=0.25)
    wilson = 2 * 0.13 * np.linalg.inv(oracle.dense_matrix(links, 0.13, 1.2, 0.4))
    staggered = np.linalg.inv(oracle.dense_staggered(oracle.stout(links, 2, 0.1), 0.2, 0.4))
    smeared = {"mass": 0.2, "stout_steps": 2, "stout_rho": 0.1}
    for lattice in oracle.lattices(SMALL, comm):
        u = configuration(lattice, links, theta=0.4, kappa=0.13, csw=1.2)
        for dense, n, quarks in (wilson, 12, {}), (staggered, 3, smeared):
            expected = dense.reshape(*SMALL[::-1], n, *SMALL[::-1], n)[..., 3, 0, 2, 1, :]
            found = u.propagator((1, 2, 0, 3), **quarks)
            np.testing.assert_allclose(found, expected[lattice.block()], atol=1e-10)
            source = oracle.gaussian(2, *SMALL[::-1], n)
            expected = (dense @ source.ravel()).reshape(source.shape)[lattice.block()]
            np.testing.assert_allclose(u.propagator(source[lattice.block()], **quarks), expected, atol=1e-9)


def test_the_mesons_take_one_line_each(comm):
    u = configuration(Lattice(SMALL, comm), oracle.random_links(SMALL, roughness=0.25), kappa=0.13)
    s, (*spatial, _, g5), found = u.propagator(), u.gamma, u.correlators()
    np.testing.assert_allclose(u.sum_slices(np.linalg.norm(s, axis=(4, 5)) ** 2), found["pion"])
    rho = sum(u.sum_slices(np.einsum("...ii", g @ s @ g @ g5 @ dagger(s) @ g5)) for g in spatial) / 3
    np.testing.assert_allclose(rho, found["rho"], atol=1e-12)
    assert isinstance(u, parlqcd.Configuration)


@pytest.mark.slow(ranks=2)
@pytest.mark.parametrize("quarks", QUARKS)
def test_smeared_hadrons_keep_their_values_under_a_shift_and_a_change_of_gauge(comm, quarks):
    links = oracle.random_links(LONG, roughness=0.2)
    moved = oracle.transform(np.roll(links, (5, 2), (0, 3)), unitarize(oracle.gaussian(3, *LONG[::-1], 3, 3)))
    expected = configuration(Lattice(LONG, comm), links).correlators(radius=1.5, **quarks)
    point = configuration(Lattice(LONG, comm), links).correlators(**quarks)
    for lattice in oracle.lattices(LONG, comm):
        found = configuration(lattice, moved).correlators((2, 0, 0, 5), radius=1.5, **quarks)
        for name in expected:
            np.testing.assert_allclose(found[name], expected[name], rtol=1e-7)
            assert not np.allclose(found[name], point[name], rtol=1e-2, atol=0)


@pytest.mark.parametrize("quark", [WilsonQuark(0.12, 1.0), StaggeredQuark(0.3)])
def test_both_ways_is_the_mean_with_the_field_that_is_reflected_in_time(comm, quark):
    links, lattice = oracle.random_links(LONG, roughness=0.2), Lattice(LONG, comm)
    times = np.arange(LONG[3])
    reflected = links[2 - times]
    reflected[..., 3, :, :] = dagger(links[1 - times][..., 3, :, :])
    solver = Workspace(lattice).solver(quark)

    def measured(field, both_ways):
        solver.load(field[lattice.block()])
        return correlators(solver, field[lattice.block()], (0, 0, 2, 1), 1.0, both_ways)

    mean, one, other = measured(links, True), measured(links, False), measured(reflected, False)
    for name in mean:
        np.testing.assert_allclose(mean[name], (one[name] + other[name]) / 2, rtol=1e-7, atol=1e-14)


@pytest.mark.parametrize("quark", [WilsonQuark(0.12), StaggeredQuark(0.3)])
def test_a_source_has_its_radius_on_unit_links(comm, quark):
    lattice, site = Lattice((12, 12, 12, 2), comm), (6, 6, 6, 1)
    weights = gaussian_source(lattice, cold_links(lattice), quark, site, 1.5)[..., 0, 0].real
    squares = np.sum((lattice.coordinates() - np.reshape(site, (4, 1, 1, 1, 1))) ** 2, axis=0)
    assert comm.sum(float(weights.sum())) == pytest.approx(1)
    assert comm.sum(float(np.sum(weights * squares))) == pytest.approx(1.5**2)


def test_what_heavy_quarks_cannot_resolve_is_left_out():
    lattice = Lattice((2, 2, 2, 32), parlqcd.read_configuration(DATA / "b16.nersc").lattice.comm)
    found = parlqcd.measure(configuration(lattice, cold_links(lattice)), hadrons=True, mass=5)
    pion = np.array(found["correlators"]["pion"])
    assert np.isnan(pion[12:21]).all()
    assert np.log(pion[5] / pion[7]) / 2 == pytest.approx(2 * np.arcsinh(5))
    assert "too small for the solves" in found["notes"][-1]


def test_flowing_and_smearing_give_configurations(comm, reference):
    u, known = parlqcd.read_configuration(DATA / "b16.nersc"), reference["measurements"]
    assert [u.smear(steps, 0.15).plaquette for steps in (1, 2)] == pytest.approx(known["stout_plaquette"])
    smooth, expected = u.flow(0.25).flow(0.25), known["flow"]["0.5"]
    found = {
        "energy_plaquette": 36 * (1 - smooth.plaquette),
        "energy": smooth.energy(),
        "charge": smooth.charge(),
    }
    assert found == pytest.approx(expected, rel=1e-6)
    assert u.with_links(smooth.links).plaquette == smooth.plaquette != u.plaquette


def test_the_charge_of_a_constant_field_strength(comm):
    """Fluxes 2πn·diag(1, −1, 0) through the planes xy and zt give the charge ±2 n_xy n_zt."""
    size = (8, 8, 8, 8)
    coordinates, angles = np.indices(size)[::-1], np.zeros((*size, 4))
    for mu, nu, flux in (0, 1, 1), (2, 3, 2):
        angles[..., nu] = 2 * np.pi * flux * coordinates[mu] / 64
        angles[..., mu] = -2 * np.pi * flux * coordinates[nu] / 8 * (coordinates[mu] == 7)
    u = configuration(Lattice(size, comm), np.exp(1j * angles[..., None] * [1, -1, 0])[..., None] * np.eye(3))
    assert abs(u.charge()) == pytest.approx(4 * np.sinc(2 / 64) * np.sinc(4 / 64))


def test_a_propagator_is_refused_at_fixed_baryon_number():
    u = parlqcd.read_configuration(DATA / "b16.nersc")
    for method in u.propagator, u.correlators, u.flow(0.1).propagator:
        with pytest.raises(parlqcd.InputError, match="projected together with the determinant"):
            method(kappa=0.1)
    with pytest.raises(parlqcd.InputError, match="sum_slices needs a field"):
        u.sum_slices(np.ones(4))
