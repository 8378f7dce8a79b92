"""`reweight` on real chains, by identities that hold on any sample. tools/validate has the long chains."""

import json
import shutil
from math import pi

import numpy as np
import pytest

import parlqcd
from parlqcd.cli.main import main
from parlqcd.inputs.chemical_potentials import chemical_potentials
from parlqcd.io.formats import write_gauge
from parlqcd.io.measured import read_measured
from parlqcd.io.store import read_run
from parlqcd.results.reweight import reweight
from tests import oracle
from tests.processes import call, call_json

KAPPA, THERMALIZATION, STEPS, SAVE_EVERY, THETA = 0.12, 8, 20, 5, 0.5
INPUT = {
    "lattice": {"size": [2, 2, 2, 2]},
    "action": {"beta": 4.0, "kappa": KAPPA},
    "measure": {"fugacity": True},
    "run": {"thermalization": THERMALIZATION, "steps": STEPS, "save_every": SAVE_EVERY},
}
RUNS = {
    "zero": {},
    "turned": {"action.theta": THETA},
    "weaker": {"action.beta": 3.9},
    "heavier": {"action.kappa": 0.1, "run.steps": 1},
    "unmeasured": {"measure.fugacity": False, "run.steps": 1},
    "canonical": {"measure.fugacity": False, "projection.baryon_number": 0, "projection.estimator": "exact"},
}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    for seed, (name, keys) in enumerate(RUNS.items()):
        parlqcd.run(INPUT, folder / name, keys | {"run.seed": seed}, progress="none")
    return folder


@pytest.fixture
def command(runs, capsys, monkeypatch):
    """The command in this process, among the runs: its JSON, or else its error message."""

    def run(*arguments):
        status = main(["reweight", *map(str, arguments), "--json"])
        out, err = capsys.readouterr()
        assert status == (0 if out else 2)
        return json.loads(out, parse_constant=pytest.fail) if out else err

    monkeypatch.chdir(runs)
    return run


def test_the_methods_agree_on_one_chain(command):
    base = command("zero", "--mu", 0.2)
    for method in ("multi", "taylor"):
        found = command("zero", "--method", method, "--mu", 0.2)
        for name in ("baryon_number", "plaquette", "phase"):
            assert found[name] == pytest.approx(base[name], rel=1e-4)
        assert found["z_ratio"] == pytest.approx(base["z_ratio"], rel=0.02)
        assert found["effective_samples"] == pytest.approx(base["effective_samples"])


def test_beta_is_chosen_or_reweighted_to(command):
    assert command("zero", "weaker", "--beta", 3.9, "--mu", 1) == command("weaker", "--mu", 1)
    assert command("zero", "weaker", "turned", "--method", "multi", "--mu", 1)["beta"] == 4
    plaquette = read_run("zero").history["plaquette"][THERMALIZATION:]
    found = command("zero", "--method", "multi", "--beta", 4.1, "--mu", 0)["plaquette"]["value"]
    assert found == pytest.approx(np.average(plaquette, weights=np.exp(0.1 * 6 * 16 * plaquette)))


def test_a_canonical_run_gives_what_analyze_does(command, tmp_path):
    # Deconfined, so that R₃ is positive on every field, and Z₁/Z₀ has a signal within a few steps.
    keys = RUNS["canonical"] | {"action.beta": 8.0, "run.start": "cold"}
    z = parlqcd.run(INPUT, tmp_path / "run", keys, progress="none")["z_ratio"]
    found = command(tmp_path / "run", "--mu", 0.01)
    assert z["value"] > 4 * z["error"]
    assert found["z_ratio"] == pytest.approx({"value": z["value"], "error": z["error"]})


def test_roberge_weiss_periodicity(runs, tmp_path):
    """θ + 2π/3, from a start turned back by the centre, gives the same chain."""
    start, found = parlqcd.read_configuration(runs / "turned"), []
    for turn in (0, 2 * pi / 3):
        links, folder = start.links.copy(), tmp_path / str(turn)
        links[-1, ..., 3, :, :] *= np.exp(-1j * turn)
        write_gauge(tmp_path / "start", "hdf5", start.lattice, links, {})
        keys = {"run.start": tmp_path / "start", "run.thermalization": 0, "run.steps": 5}
        parlqcd.run(INPUT, folder, keys | {"action.theta": THETA + turn}, progress="none")
        history, results = read_run(folder).history, reweight(folder, method="imaginary", mu=1)
        assert history["gauge_accepted"].sum() > 2
        numbers = [results["z_ratio"], results["baryon_number"], results["angles"][0]["density"]]
        found.append([*history["harmonics"][:, 0, 0] * np.exp(1j * turn), *(n["value"] for n in numbers)])
    np.testing.assert_allclose(*found, rtol=1e-5)


@pytest.mark.parametrize(("folder", "method"), [("turned", "imaginary"), ("zero", "taylor")])
def test_plots(folder, method, command, tmp_path):
    command(folder, "--method", method, "--mu", 0.5, "--plot", tmp_path / "plot.svg")
    assert ("fit at imaginary" if method == "imaginary" else "coefficient of") in (
        tmp_path / "plot.svg"
    ).read_text()


def test_a_range_and_its_warnings(command):
    found = command("zero", "--mu", "0:1:0.5", 40)
    assert [point["mu"] for point in found["points"]] == [0, 0.5, 1, 40]
    assert [bool(point["faults"]) for point in found["points"]] == [False, False, False, True]
    assert found["points"][-1]["baryon_number"] == {"value": None, "error": None}
    assert any(text.startswith("the harmonics do not converge at mu_B/T = 40") for text in found["warnings"])
    assert chemical_potentials(["1..-1", 3])[::5] == [1, 0, -1]


def dense_determinant(links, mu):
    """det M(μ)², with the hops across the boundary told apart by their dependence on θ."""
    theta = 2 * pi * np.arange(3) / 3
    hops = np.array([oracle.dense_hopping(links, angle) for angle in theta])
    factors = sum(np.exp(n * (mu[..., None] / 3 - 1j * theta)) / 3 for n in (-1, 0, 1))
    return np.linalg.det(np.eye(hops.shape[-1]) - KAPPA * np.tensordot(factors, hops, 1)) ** 2


@pytest.mark.parametrize("method", ["fugacity", "multi"])
def test_foreign_files_against_dense_determinants(method, command, runs, tmp_path):
    files = [
        parlqcd.read_configuration(path) for path in sorted((runs / "zero/configurations").iterdir())[:3]
    ]
    for number, file in enumerate(files):
        write_gauge(tmp_path / f"U.{number}", "ildg", file.lattice, file.links, {})
    assert "give --kappa" in command(tmp_path, "--mu", 1)
    found = command(tmp_path, "--mu", 1, "--kappa", KAPPA, "--beta", 4, "--method", method)

    mu = np.array([[0], [1], [1 + 1e-6]]) + 2j * pi * np.arange(3)
    images = np.stack([dense_determinant(file.links, mu) for file in files], axis=1)
    _, weights, above = images / images[0].real.sum(axis=1, keepdims=True)
    z = weights.sum().real
    assert found["plaquette"]["value"] == pytest.approx(
        weights.sum(1).real @ [f.plaquette for f in files] / z
    )
    assert found["phase"]["value"] == pytest.approx(z / np.abs(weights).sum())
    assert found["baryon_number"]["value"] == pytest.approx((above.sum().real / z - 1) / 1e-6, rel=1e-5)


def test_stored_measurements_resume_and_are_those_of_the_run(command, runs, tmp_path):
    files, store = sorted((runs / "zero/configurations").iterdir()), tmp_path / "harmonics.h5"
    command(*files[:2], "--mu", 1, "--store", store)
    found = call_json("reweight", "zero/configurations", "--mu", 1, "--store", store, ranks=2)
    assert found["samples"] == STEPS // SAVE_EVERY
    expected = read_run(runs / "zero").history["harmonics"][THERMALIZATION + SAVE_EVERY - 1 :: SAVE_EVERY]
    np.testing.assert_allclose(read_measured(store).rows["harmonics"], expected, atol=1e-11)
    assert command(store, "--mu", 1)["plaquette"] == found["plaquette"]
    assert "not the first of these" in command(*files[1:], "--mu", 1, "--store", store)
    twins = tmp_path / "twins"
    twins.mkdir()
    for name, content in zip(files, reversed(files), strict=True):
        shutil.copy(content, twins / name.name)
    assert "not the first of these" in command(twins, "--mu", 1, "--store", store)
    shutil.copy(files[0], tmp_path / "precious")
    assert "holds no measurements" in command(*files, "--mu", 1, "--store", tmp_path / "precious")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("nowhere", "does not exist"),
        ("unmeasured", "measure.fugacity=true"),
        ("zero heavier", "action.kappa"),
        ("zero weaker", "choose one with --beta"),
        ("zero --beta 5", "only the method multi"),
        ("turned --method taylor", "use the method imaginary"),
        ("zero --method imaginary", "action.theta other than 0"),
        ("canonical zero", "give one kind"),
        ("canonical --method multi", 'not "hnmc"'),
        ("canonical/configurations", "cannot be reweighted"),
        ("zero/configurations --kappa 0.1", "made with kappa = 0.12"),
        ("zero zero/configurations", "--store"),
        ("zero/checkpoint.h5", "the run's folder"),
        ("zero --kappa 0.1", "is for gauge files"),
        ("zero --mu 3:0:1", "FIRST:LAST:STEP"),
        ("zero --mu nan", "finite number"),
    ],
)
def test_bad_input_names_the_cause(arguments, cause, command):
    assert cause in command(*arguments.split(), "--mu", 1)


def test_stored_runs_need_neither_mpi_nor_numba(runs):
    program = ("-X", "importtime", "-m", "parlqcd")
    result = call("reweight", runs / "zero", "--mu", 1, program=program)
    assert "Z_1/Z_0 = " in result.stdout
    modules = {line.rpartition("|")[2].strip().partition(".")[0] for line in result.stderr.splitlines()}
    assert "h5py" in modules
    assert not modules & {"mpi4py", "numba"}
