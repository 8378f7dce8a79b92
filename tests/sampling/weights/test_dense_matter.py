"""R_B from the noisy estimator where the series in the winding number diverges."""

import json

import numpy as np
import pytest

import parlqcd
from parlqcd.cli.main import main
from parlqcd.errors import NumericalError
from parlqcd.lattice.geometry import Lattice
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.parameters import ActionParameters, ChainParameters, ProjectionParameters
from parlqcd.sampling.weights.mean_projection import project_field
from tests import oracle
from tests.conftest import DATA


def over(found, log_modulus, angle):
    return np.exp(found["log_modulus"] - log_modulus + 1j * (found["angle"] - angle))


def trlog(capsys, name, *options):
    assert main(["trlog", str(DATA / name), "--kappa", "0.158", "--json", *map(str, options)]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "baryons"),
    [
        ("trap_b5.nersc", 1),
        ("trap_b5.nersc", 5),
        pytest.param("trap_b5.nersc", 6, marks=pytest.mark.slow),
        pytest.param("b16.nersc", 1, marks=pytest.mark.slow),
        pytest.param("b16.nersc", 16, marks=pytest.mark.slow),
    ],
)
def test_the_noisy_weight_of_a_hard_field(reference, capsys, name, baryons):
    found = trlog(capsys, name, "--baryons", baryons, "--samples", 100)
    ratio = over(found, **reference["projection"][name]["R"][str(baryons)])
    assert abs(ratio - 1) < 4 * found["relative_error"] < 4 * 0.05
    assert found["modes"] < 40  # An exact determinant would count 384.


@pytest.mark.parametrize(("name", "baryons"), [("trap_b5.nersc", 6), ("b16.nersc", 17)])
def test_the_exact_weight_of_a_hard_field(reference, capsys, name, baryons):
    found = trlog(capsys, name, "--baryons", baryons, "--method", "exact")
    assert over(found, **reference["projection"][name]["R"][str(baryons)]) == pytest.approx(1, abs=1e-6)
    assert (found["relative_error"], found["samples"]) == (0, 1)


def project(links, baryons, samples, comm=None, action=None, estimator="noisy", **keys):
    lattice = Lattice(links.shape[3::-1], comm or Communicator())
    chain = ChainParameters(
        action or ActionParameters(0, 0.15), ProjectionParameters(baryons, estimator=estimator, **keys)
    )
    return project_field(lattice, links[lattice.block()], chain, samples)


SPLIT = ActionParameters(0, 0.15, kappa_u=0.155, kappa_s=0.13)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("roughness", "baryons", "action"),
    [(0.3, -5, None), (0.3, 4, SPLIT), (0, 4, ActionParameters(0, 0.11))],
    ids=["antibaryons", "three flavours", "free quarks"],
)
def test_modes_are_taken_for_any_quarks(roughness, baryons, action):
    links = oracle.random_links((4, 2, 2, 4), roughness=roughness)
    exact, found = (project(links, baryons, 30, None, action, estimator=e) for e in ("exact", "noisy"))
    assert 0 < found.modes < exact.modes
    assert abs(over(vars(found), exact.log_modulus, exact.angle) - 1) < 4 * found.relative_error < 0.35


@pytest.mark.slow(ranks=4)
def test_the_same_estimate_on_any_number_of_ranks(comm):
    links = oracle.random_links((4, 2, 2, 4), roughness=0.3)
    whole, split = project(links, 5, 2), project(links, 5, 2, comm)
    assert whole.modes == split.modes > 0
    assert over(vars(split), whole.log_modulus, whole.angle) == pytest.approx(1, abs=1e-6)


@pytest.mark.slow(ranks=4)
@pytest.mark.parametrize("baryons", [20, 32])
def test_a_small_box_that_is_too_hard_takes_the_exact_determinant(comm, baryons):
    links = oracle.random_links((2, 2, 2, 4), roughness=0.3)
    found, exact = project(links, baryons, 2, comm), project(links, baryons, 1, estimator="exact")
    assert found.modes == exact.modes == 48
    assert over(vars(found), exact.log_modulus, exact.angle) == pytest.approx(1, abs=1e-5)


def test_a_large_box_that_is_too_hard_ends_the_run(monkeypatch, tmp_path):
    monkeypatch.setattr("parlqcd.sampling.weights.noisy.projection._SMALL_BOX", 0)
    tables = {"lattice": {"size": [2, 2, 2, 4]}, "action": {"beta": 5.0, "kappa": 0.15}}
    tables |= {"projection": {"baryon_number": 30}, "run": {"thermalization": 4, "steps": 1}}
    with pytest.raises(
        NumericalError, match=r"(?s)too hard for the noisy estimator.*first 1 steps are saved"
    ):
        parlqcd.run(tables, tmp_path / "run", progress="none")


@pytest.mark.parametrize(("extent", "kappa", "baryons"), [(8, 0.08, 1), (8, 0.12, 3), (4, 0.02, 2)])
def test_quarks_that_hardly_wind_keep_their_relative_precision(extent, kappa, baryons):
    # |λ| is below the tolerance that serves lighter quarks.
    links = oracle.random_links((2, 2, 2, extent), roughness=0.15)
    exact = project(links, baryons, 1, None, ActionParameters(0, kappa), estimator="exact")
    found = project(links, baryons, 30, None, ActionParameters(0, kappa))
    assert found.modes < exact.modes
    assert abs(over(vars(found), exact.log_modulus, exact.angle) - 1) < 4 * found.relative_error < 0.3


def test_an_exact_weight_of_very_heavy_quarks_keeps_its_digits():
    def weight(kappa):
        return project(links, 1, 1, None, ActionParameters(0, kappa), estimator="exact")

    # For such heavy quarks R_B is κ^{3 B N_t} times a series in κ².
    links, kappas = oracle.random_links((2, 2, 2, 8), roughness=0.15), np.array([0.02, 0.015, 0.01, 0.005])
    series = np.polyfit(kappas**2, [weight(kappa).log_modulus for kappa in kappas] - 24 * np.log(kappas), 3)
    heavy = weight(0.002)
    assert heavy.log_modulus - 24 * np.log(0.002) == pytest.approx(np.polyval(series, 0.002**2), abs=1e-7)
    assert not heavy.relative_error


def test_an_exact_weight_states_its_rounding_error_and_is_refused_below_it():
    def weight(baryons, sectors):
        return project(links, baryons, 1, None, ActionParameters(0, 0.1), estimator="exact", sectors=sectors)

    # So few sectors keep the sum on the unit circle.
    links = oracle.random_links((2, 2, 2, 4), roughness=0.15)
    rough, sound = weight(3, 12), weight(3, None)
    assert abs(over(vars(rough), sound.log_modulus, sound.angle) - 1) < rough.relative_error < 0.01
    with pytest.raises(NumericalError, match="lost in the numerical error"):
        weight(5, 11)
