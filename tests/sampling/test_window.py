"""Chains that move through a window of baryon numbers."""

import json

import numpy as np
import pytest

import parlqcd
from parlqcd.gauge.field import fold_links
from parlqcd.inputs.input_file import read_settings
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.chain import Chain
from parlqcd.sampling.dynamics.guide import Guide
from parlqcd.sampling.parameters import ActionParameters, ChainParameters, ProjectionParameters
from parlqcd.sampling.snapshot import Snapshot
from parlqcd.sampling.tuned import FIRST_VARIANCE, Tuned
from parlqcd.sampling.weights.projection import BaryonProjection
from tests import oracle
from tests.cli.runs import assert_same_chain
from tests.results.folders import command

SIZE = (2, 2, 2, 4)
TABLES = {
    "lattice": {"size": SIZE},
    "action": {"beta": 5.0, "kappa": 0.15},
    "projection": {"baryon_number": 0, "up_to": 2, "estimator": "noisy"},
    "run": {"thermalization": 12, "steps": 6},
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [{"projection.estimator": "exact"}, {"projection.joint": True, "projection.variance": 0.4}],
    ids=str,
)
def test_one_chain_gives_each_baryon_number_its_own_averages(reference, tmp_path, keys):
    longer = {"projection.up_to": 1, "run.thermalization": 100, "run.steps": 1000}
    (curve,) = parlqcd.run(TABLES, tmp_path, keys | longer, progress="none")["curves"]
    ensemble = reference["ensembles"]["2x2x2x4"]
    for point in curve["points"]:
        expected = ensemble[f"B{point['baryon_number']}"]
        # ⟨|P|⟩ at B = 0 and 1 are 0.135 apart.
        for name, within in (("plaquette", 0.02), ("polyakov_abs", 0.05)):
            found, (value, error) = point[name], expected[name]
            assert abs(found["value"] - value) < 4 * np.hypot(found["error"], error) < within, name
    shares = [np.abs(parlqcd.history(tmp_path)[f"phase_B{b}"]).mean() for b in (0, 1)]
    assert min(shares) > 0.2 * sum(shares)


@pytest.mark.parametrize("favoured", [0, 2])
def test_every_sector_is_unbiased_whichever_one_the_estimate_is_made_for(favoured):
    layout, links = Layout(Lattice(SIZE, Communicator())), oracle.random_links(SIZE, roughness=0.5)
    projection = BaryonProjection(layout, read_settings(TABLES).chain)
    field = Snapshot(fold_links(layout, links), 0.0, 0.3)
    guide = Guide(0, 1.0, 0.0, 0.0, offsets=[100.0 * (b == favoured) for b in range(3)])
    calibration = projection.estimator.calibrate(field.links, 0)
    tuned = Tuned().but(centre=0.0, calibration=calibration, guide=guide, weights=[0.0, 5.0, 11.0])
    found = [projection.on(field, tuned)(noise) for noise in range(60)]
    assert found[0].target == favoured
    weighted = np.array([one.columns()["window_phase"] * np.exp(one.log_weight + np.log(3)) for one in found])
    theta = 2 * np.pi * np.arange(24) / 24
    expected = (
        np.fft.fft(np.exp(oracle.difference(links, 0.15, theta)))[[0, 3, 6]]
        / 24
        * np.exp(tuned.window.weights)
    )
    errors = weighted.std(axis=0) / np.sqrt(len(found))
    assert (abs(weighted.mean(axis=0) - expected) < 4 * errors).all()
    assert (4 * errors < 0.5 * abs(expected))[: favoured + 1].all()


def test_the_noise_of_larger_baryon_numbers_does_not_swamp_the_weight():
    layout, links = Layout(Lattice(SIZE, Communicator())), oracle.random_links(SIZE, roughness=0.5)
    projection = BaryonProjection(layout, read_settings(TABLES, {"projection.up_to": 4}).chain)
    field = Snapshot(fold_links(layout, links), 0.0, 0.3)
    guide = Guide(0, 1.0, 0.0, 0.0, offsets=[100, 0, 0, 0, 0])
    calibration = projection.estimator.calibrate(field.links, 0)
    sizes = projection.on(field, Tuned().but(centre=0.0))(0).log_sizes
    tuned = Tuned().but(centre=0.0, calibration=calibration, guide=guide, weights=list(-sizes - np.arange(5)))
    exact, estimate = projection.on(field, tuned.but(exact=True))(0), projection.on(field, tuned)
    found = [estimate(noise) for noise in range(60)]
    assert (found[0].target, found[0].modes < exact.modes) == (0, True)
    assert max(abs(one.log_weight - exact.log_weight) for one in found) < 4 * np.sqrt(FIRST_VARIANCE)


@pytest.mark.slow
def test_an_uneven_window_names_the_slopes_that_even_it_out(tmp_path):
    def run(name, slopes):
        keys = {"projection.estimator": "exact", "projection.up_to": 1, "run.steps": 100}
        parlqcd.run(TABLES, tmp_path / name, keys | {"projection.slopes": slopes}, progress="none")
        (curve,) = parlqcd.run(tmp_path / name, progress="none")["curves"]
        return [text for text in curve["warnings"] if text.startswith("uneven window")]

    (warning,) = run("uneven", [4.0])
    assert "B = 1 has only" in warning
    assert not run("even", json.loads(warning.rpartition("= ")[2]))


def test_any_number_of_ranks_makes_the_same_steps(comm):
    settings = read_settings(TABLES, {"run.thermalization": 0, "hmc.length": 0.2, "projection.joint": True})

    def phases(ranks):
        lattice = Lattice(SIZE, ranks)
        chain = Chain(lattice, settings.chain, oracle.random_links(SIZE, roughness=0.6)[lattice.block()])
        return chain.step()["window_phase"]

    np.testing.assert_allclose(phases(comm), phases(Communicator()), rtol=1e-6, atol=1e-12)


@pytest.mark.slow
def test_it_resumes_and_is_analysed_as_a_curve(tmp_path, capsys):
    keys = {"run.save_every": 6, "measure.condensate": True, "measure.every": 6}
    whole, parts = tmp_path / "whole", tmp_path / "parts"
    (curve,) = parlqcd.run(TABLES, whole, keys, progress="none")["curves"]
    for _ in range(9):  # Each command makes one step, so some end between two tunings of the weights.
        parlqcd.run(TABLES, parts, keys | {"run.minutes": 1e-9}, progress="none")
    parlqcd.run(parts, overrides={"run.minutes": None}, progress="none")
    assert_same_chain(whole, parts)
    assert [point["baryon_number"] for point in curve["points"]] == [0, 1, 2]
    assert curve["points"][0]["phase"]["value"] == 1
    assert (
        len(parlqcd.read_configuration(whole / "configurations/step_00000006.nersc").metadata["phases"]) == 3
    )
    assert np.isfinite(parlqcd.history(whole)["condensate_B2"][-1])
    assert parlqcd.average(whole, "plaquette", baryon_number=0) == curve["points"][0]["plaquette"]
    with pytest.raises(parlqcd.InputError, match="give baryon_number"):
        parlqcd.average(whole, "plaquette")
    assert "window of baryon numbers" in command(capsys, "reweight", whole, "--mu", 1, status=2)
    parlqcd.analyze(whole, report=tmp_path / "page.html", csv=tmp_path / "curve.csv")
    assert (tmp_path / "page.html").read_text().count("Histories and autocorrelations") == 1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"projection.baryon_number": 2}, "not from 2 to 2"),
        ({"projection.baryon_number": -1}, "of 0 or more"),
        ({"projection.up_to": 33}, "projection.up_to must lie within"),
        ({"projection.guide": False}, "projection.guide = true"),
        ({"run.algorithm": "knmc"}, 'needs run.algorithm = "hnmc"'),
        ({"projection.sectors": 4}, "must exceed"),
        ({"projection.slopes": [1, 2, 3]}, "but the last: 2, not 3"),
        ({"projection.slopes": [], "projection.up_to": None}, "needs a window"),
        ({"projection.lift": False, "projection.up_to": None}, "needs a window"),
        ({"projection.slopes": 1.5}, "a list of numbers"),
        ({"projection.slopes": [1, "steep"]}, "each of projection.slopes must be a finite number"),
    ],
)
def test_a_bad_window_is_refused(keys, words):
    with pytest.raises(parlqcd.InputError, match=words):
        read_settings(TABLES, keys)


def test_a_window_may_span_weights_that_no_float_holds():
    lattice = Lattice((2, 2, 2, 4), Communicator())
    projection = ProjectionParameters(0, up_to=50, estimator="exact")
    record = Chain(lattice, ChainParameters(ActionParameters(5.6, 0.1, flavours=4), projection)).step()
    shares, floors = abs(record["window_phase"]), record["window_floor"]
    assert shares.sum() == pytest.approx(1)
    assert (floors < 1e-3 * shares).all()
