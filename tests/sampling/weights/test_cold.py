"""R_B at a low temperature, where it is far below the rounding error of the determinant."""

import numpy as np
import pytest

import parlqcd
from parlqcd.dirac.wilson.quark import WilsonQuark
from parlqcd.dirac.wilson.reduced import ReducedMatrix, reduced
from parlqcd.io.store import read_run
from parlqcd.lattice.geometry import Lattice
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.parameters import ActionParameters, ChainParameters, ProjectionParameters
from parlqcd.sampling.weights.mean_projection import project_field
from tests import oracle, precise


def weight(lattice, links, action, baryons, estimator, samples=1):
    chain = ChainParameters(action, ProjectionParameters(baryons, estimator=estimator))
    found = project_field(lattice, links[lattice.block()], chain, samples)
    return complex(found.log_modulus, found.angle), found.relative_error


def test_the_modes_of_a_cold_field_give_the_determinant_that_its_boundary_does():
    links, quark = oracle.random_links((2, 2, 2, 8), roughness=0.3), WilsonQuark(0.09, 1.2)
    modes, theta = reduced(links, quark), np.array([1, 2 - 5j, 0.5 + 6j])
    assert not isinstance(modes, ReducedMatrix)
    np.testing.assert_allclose(np.exp(modes(theta)), np.exp(ReducedMatrix(links, quark)(theta)), rtol=1e-10)


@pytest.mark.slow
def test_two_baryons_on_sixteen_slices_against_many_digits():
    size, action = (2, 2, 2, 16), ActionParameters(5.2, 0.1)
    links, lattice = oracle.random_links(size), Lattice(size, Communicator())
    expected = precise.cold_sectors(links, action.quark, 14)
    assert expected[6].real < -130
    for baryons in 1, 2:
        found, error = weight(lattice, links, action, baryons, "exact")
        assert abs(np.exp(found - expected[3 * baryons]) - 1) < 1e-8 > error
    found, error = weight(lattice, links, action, 1, "noisy", 40)
    assert abs(np.exp(found - expected[3]) - 1) < 4 * error < 0.3


def test_static_staggered_quarks_have_their_known_weight(comm):
    """Without spatial hops each Polyakov line P has the factor det(1 + λzP), with λ = e^{−E N_t}."""
    size, mass = (2, 2, 2, 16), 300.0
    links = oracle.random_links(size)
    lines = np.linalg.eigvals(
        np.array(
            [np.linalg.multi_dot(one) for one in links[..., 3, :, :].reshape(16, 8, 3, 3).swapaxes(0, 1)]
        )
    )
    for baryons in 1, 2:
        expected = np.log(np.poly(-lines.ravel())[3 * baryons]) - 3 * baryons * 16 * np.arcsinh(mass)
        action = ActionParameters(5.2, quarks="staggered", mass=mass)
        found, _ = weight(Lattice(size, comm), links, action, baryons, "exact")
        assert np.exp(found - expected) == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_the_guide_of_a_cold_window_follows_its_first_harmonic(tmp_path):
    tables = {
        "lattice": {"size": [2, 2, 2, 12]},
        "action": {"quarks": "staggered", "mass": 3.0, "beta": 5.2},
        "projection": {"baryon_number": 0, "up_to": 1},
        "run": {"thermalization": 60, "steps": 100},
    }
    parlqcd.run(tables, tmp_path, progress="none")
    steps, tuned = parlqcd.history(tmp_path), read_run(tmp_path).tuned
    slope = np.vdot(steps["polyakov"], steps["harmonics_1"]).real / np.sum(steps["polyakov_abs"] ** 2)
    assert 0 < slope < 1e-6
    assert tuned["guide.slope"] == pytest.approx(slope, rel=0.3)
