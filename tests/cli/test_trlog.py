import json

import pytest
from matplotlib.image import imread

import parlqcd
from parlqcd.cli.main import main
from tests.processes import call_json


@pytest.mark.slow
def test_absolute_agrees_with_exact(finished, tmp_path, capsys):
    common = ["trlog", str(finished), "--kappa", "0.15", "--absolute"]
    assert main([*common, "--method", "exact", "--json"]) == 0
    exact = json.loads(capsys.readouterr().out)
    noisy = call_json(*common, "--plot", tmp_path / "noises.png", ranks=2)
    assert abs(noisy["trlog"] - exact.pop("trlog")) < 4 * noisy["error"]
    assert exact.keys() == {"error", "error_unsubtracted", "version", "commit"}
    assert exact["error"] == exact["error_unsubtracted"] == 0
    assert noisy["error_unsubtracted"] > 37 * noisy["error"]
    assert (noisy["pade_order"], noisy["powers"]) == (11, 6)
    assert imread(tmp_path / "noises.png")[..., :3].std() > 0


def test_the_text_for_people(finished, capsys):
    assert main(["trlog", str(finished), "--kappa", "0.15", "--absolute", "--powers", "2"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith("Re Tr ln M")
    assert lines[-1].split() == ["subtracted", "powers", "2"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("angles", "noises"), [(1, 1), (6, 2)])
def test_plots_of_few_points(finished, tmp_path, angles, noises):
    file = parlqcd.read_configuration(finished)
    parlqcd.trlog_difference(file, 0.15, angles, noises=noises, plot=tmp_path / "x.png")
    parlqcd.trlog_absolute(file, 0.15, noises=noises, plot=tmp_path / "noises.svg")
    assert imread(tmp_path / "x.png")[..., :3].std() > 0
    assert "<svg" in (tmp_path / "noises.svg").read_text()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "--angles --absolute --baryons is required"),
        ("--absolute --angles 4", "not allowed with"),
        ("--angles 4 --powers 2", "--powers is for --absolute"),
        ("--angles 4 --samples 2", "--samples is for --baryons"),
        ("--baryons 1 --noises 2", "--noises is for --angles or --absolute"),
        ("--baryons 33", "baryons must be"),
        ("--baryons 1.5", "baryons must be"),
        ("--baryons 1 --samples 0", "samples must be"),
        ("--absolute --powers 13", "powers must be"),
        ("--absolute --noises 0", "noises must be"),
        ("--absolute --method exact --powers 2", "powers is for the noisy method"),
        ("--absolute --method exact --plot x.png", "plot is for the noisy method"),
        ("--angles 4 --plot x.doc", "must end in"),
        ("--absolute --plot absent/x.png", "no folder absent"),
    ],
)
def test_wrong_arguments(finished, tmp_path, monkeypatch, capsys, options, cause):
    monkeypatch.chdir(tmp_path)
    assert main(["trlog", str(finished), "--kappa", "0.15", *options.split()]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize("method", ["noisy", "exact"])
def test_too_little_memory(finished, monkeypatch, method):
    monkeypatch.setattr("parlqcd.inputs.memory_check.memory_limits", lambda: {"the node": 10_000})
    with pytest.raises(parlqcd.InputError, match=r"on 2x2x2x4 .*needs about"):
        parlqcd.trlog_absolute(parlqcd.read_configuration(finished), 0.15, method=method)


def test_a_zero_mode_is_named_at_once_or_shows_in_the_error(tmp_path):
    tables = {"lattice": {"size": [2, 2, 2, 4]}, "action": {"beta": 5.2}}
    tables["run"] = {"algorithm": "quenched", "start": "cold", "thermalization": 0, "steps": 0}
    parlqcd.run(tables, tmp_path / "unit", progress="none")
    with pytest.raises(parlqcd.NumericalError, match="singular"):
        parlqcd.trlog_difference(tmp_path / "unit", 0.125, 4)
    exact = parlqcd.trlog_difference(tmp_path / "unit", 0.125, 4, method="exact")
    assert (exact.error > 1).tolist() == [False, False, True, False]  # x(π) is −∞.


def test_an_exact_difference_states_its_rounding_error_where_that_matters(finished):
    light, heavy = (parlqcd.trlog_difference(finished, kappa, 4, method="exact") for kappa in (0.15, 1e-5))
    assert not light.error.any()
    assert (abs(heavy.difference) <= heavy.error).all()
    assert heavy.error[1:].all()


def test_too_many_solves_are_refused(finished):
    with pytest.raises(parlqcd.InputError, match="angles times noises"):
        parlqcd.trlog_difference(finished, 0.15, 100_000, noises=1000)
