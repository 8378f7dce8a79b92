"""A run with rectangles, a clover term and three flavours: what it stores, and how it is reweighted."""

import shutil
from math import pi

import numpy as np
import pytest

import parlqcd
from parlqcd.cli.commands.example import FOLDER
from parlqcd.io.formats import FORMATS, write_gauge
from parlqcd.io.store import read_run
from tests import oracle
from tests.results.folders import command

KAPPA, CSW, FLAVOURS, C1, THERMALIZATION, STEPS = 0.1, 1.5, 3, -0.331, 6, 3
ACTION = {"beta": 1.5, "kappa": KAPPA, "gauge": "iwasaki", "csw": CSW, "flavours": FLAVOURS}
INPUT = {
    "lattice": {"size": [2, 2, 2, 2]},
    "action": ACTION,
    "measure": {"fugacity": True},
    "run": {"thermalization": THERMALIZATION, "steps": STEPS, "save_every": 1},
}
OPTIONS = [f"--{name}={value}" for name, value in ACTION.items()]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("improved") / "run"
    parlqcd.run(INPUT, folder, progress="none")
    return folder


@pytest.fixture(scope="module")
def files(run):
    return [parlqcd.read_configuration(path) for path in sorted((run / "configurations").iterdir())]


@pytest.fixture(scope="module")
def foreign(files, tmp_path_factory):
    """The same fields, as another code would leave them."""
    folder = tmp_path_factory.mktemp("foreign")
    for number, file in enumerate(files):
        write_gauge(folder / f"U.{number}", "ildg", file.lattice, file.links, {})
    return folder


def dense_determinant(links, mu):
    """(det M(μ))^N_f, with the hops across the boundary told apart by their dependence on θ."""
    theta = 2 * pi * np.arange(3) / 3
    matrices = np.array([oracle.dense_matrix(links, KAPPA, CSW, angle) for angle in theta])
    factors = sum(np.exp(n * (mu[..., None] / 3 - 1j * theta)) / 3 for n in (-1, 0, 1))
    return np.linalg.det(np.tensordot(factors, matrices, 1)) ** FLAVOURS


@pytest.mark.parametrize(
    ("method", "beta", "mu"), [("fugacity", 1.5, 1), ("multi", 1.52, 1), ("taylor", 1.5, 0.1)]
)
def test_reweighting_against_dense_determinants(method, beta, mu, run, files, capsys):
    found = command(capsys, "reweight", run, "--mu", mu, "--beta", beta, "--method", method)

    loops = {
        "plaquette": [f.plaquette for f in files],
        "rectangle": [oracle.rectangle(f.links) for f in files],
    }
    assert np.ptp(loops["rectangle"]) > 1e-3
    gauge = 16 * (6 * (1 - 8 * C1) * np.array(loops["plaquette"]) + 12 * C1 * np.array(loops["rectangle"]))
    mus = np.array([[0], [mu], [mu + 1e-4], [mu - 1e-4]]) + 2j * pi * np.arange(3)
    images = np.stack([dense_determinant(file.links, mus) for file in files], axis=1)
    factors = np.exp((beta - ACTION["beta"]) * gauge) / images[0].real.sum(axis=1)
    _, weights, above, below = images * factors[:, None]
    z = weights.sum().real
    for name, values in loops.items():
        assert found[name]["value"] == pytest.approx(weights.sum(axis=1).real @ values / z)
    assert found["phase"]["value"] == pytest.approx(z / np.abs(weights).sum())
    assert found["baryon_number"]["value"] == pytest.approx((above - below).sum().real / z / 2e-4, rel=1e-5)


def test_gauge_files_give_what_their_run_does(run, foreign, capsys, tmp_path):
    def results(*words):
        found = command(capsys, "reweight", *words, "--mu=1", "--method=multi")
        return [found[name]["value"] for name in ("baryon_number", "plaquette", "rectangle")]

    store = tmp_path / "store.h5"
    assert results(run / "configurations") == pytest.approx(results(run))
    assert results(foreign, *OPTIONS, "--store", store) == pytest.approx(results(run))
    assert results(store, "--beta=1.52") == pytest.approx(results(run, "--beta=1.52"))
    by_number = [word.replace("gauge=iwasaki", f"c1={C1}") for word in OPTIONS]
    assert results(foreign, *by_number, "--store", store) == pytest.approx(results(run))
    words = "reweight", foreign, *OPTIONS, "--mu=1", "--store", store
    assert "another action.flavours" in command(capsys, *words, "--flavours=4", status=2)


@pytest.mark.parametrize("change", ["--gauge=dbw2", "--csw=1.0", "--flavours=2"])
def test_another_action_is_neither_believed_nor_pooled(change, run, foreign, capsys, tmp_path):
    name, _, value = change.removeprefix("--").partition("=")
    message = command(capsys, "reweight", run / "configurations", change, "--mu=1", status=2)
    assert f"made with {name} = {ACTION[name]}, not {value}" in message
    command(capsys, "reweight", foreign, *OPTIONS, change, "--mu=1", "--store", tmp_path / "store.h5")
    message = command(capsys, "reweight", run, tmp_path / "store.h5", "--mu=1", status=2)
    assert f"action.{name.replace('gauge', 'c1')} is " in message


@pytest.mark.parametrize(
    ("metadata", "options", "cause"),
    [
        ({}, "--kappa=0.1 --gauge=dbw2 --c1=-0.331", "give only one"),
        ({"kappa": 0.1}, "--csw=1", "made with csw = 0.0, not 1.0"),
        ({"kappa": 0.1}, "--c1=-0.2", "made with c1 = 0.0, not -0.2"),
        ({"kappa": 0.1, "c1": -0.2}, "--gauge=wilson", "made with c1 = -0.2, not 0.0"),
        ({"kappa": 0.1, "gauge": "mine"}, "", "gauge in"),
        ({"kappa": 0.1, "flavours": 0}, "", "flavours in"),
    ],
)
def test_a_doubtful_action_of_a_file_is_refused(metadata, options, cause, files, capsys, tmp_path):
    write_gauge(tmp_path / "U", "nersc", files[0].lattice, files[0].links, metadata)
    assert cause in command(capsys, "reweight", tmp_path / "U", "--mu=1", *options.split(), status=2)


def test_noisy_harmonics_average_to_the_exact_ones(run, tmp_path):
    keys = {"measure.estimator": "noisy", "measure.noises": 100, "measure.harmonics": 7, "run.steps": 1}
    parlqcd.run(INPUT, tmp_path, keys, progress="none")
    exact = read_run(run).history["harmonics"][THERMALIZATION, 0, 0]
    noisy = read_run(tmp_path).history["harmonics"][THERMALIZATION, :100, 0]
    assert abs(noisy.mean() - exact) < 4 * noisy.std() / 10 < abs(exact) / 3


@pytest.mark.parametrize("format", FORMATS)
def test_every_format_states_the_action(format, run, capsys, tmp_path):
    command(capsys, "convert", run, tmp_path / "U", "--format", format)
    for path in (tmp_path / "U", *(run / "configurations").iterdir()):
        assert (ACTION | {"c1": C1}).items() <= parlqcd.read_configuration(path).metadata.items()


def test_either_spelling_of_the_gauge_action_resumes(run, tmp_path):
    folder, by_number = shutil.copytree(run, tmp_path / "run"), dict(ACTION, c1=C1)
    del by_number["gauge"]
    found = parlqcd.run(INPUT | {"action": by_number}, folder, {"run.steps": STEPS + 1}, progress="none")
    assert found["steps"] == STEPS + 1
    assert parlqcd.run(INPUT, folder, progress="none")["rectangle"] == found["rectangle"]
    with pytest.raises(parlqcd.InputError, match=r"action\.c1 was -0\.331 and is now -0\.33"):
        parlqcd.run(INPUT | {"action": by_number}, folder, {"action.c1": -0.33}, progress="none")


@pytest.mark.parametrize("name", ["improved", "quenched"])
@pytest.mark.slow
def test_an_example_runs_with_rectangles(name, tmp_path):
    keys = {"action.gauge": "iwasaki", "lattice.size": "2x2x2x4", "run.thermalization": 4, "run.steps": 2}
    parlqcd.run(FOLDER / f"{name}.toml", tmp_path, keys, progress="none")
    file = parlqcd.read_configuration(tmp_path)
    assert read_run(tmp_path).history["rectangle"][-1] == pytest.approx(oracle.rectangle(file.links))
    assert ("flavours" in file.metadata) == (name == "improved")


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_clover_term_near_its_pole_is_named_and_the_advice_works(seed, tmp_path):
    # At this β only a hot start is rough. At 5.2 the ensemble itself comes near the pole.
    tables = {"lattice": {"size": [2, 2, 2, 4]}, "action": {"beta": 12, "kappa": 0.125, "csw": 4}}
    run = {"thermalization": 8, "steps": 2, "seed": seed}
    with pytest.raises(parlqcd.NumericalError, match=r'clover term .* run.start = "cold"'):
        parlqcd.run(tables | {"run": run | {"start": "hot"}}, tmp_path / "hot", progress="none")
    found = parlqcd.run(tables | {"run": run | {"start": "cold"}}, tmp_path / "cold", progress="none")
    assert found["steps"] == 2
