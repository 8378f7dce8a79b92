import csv
import json
import shutil
from functools import partial

import numpy as np
import pytest

import parlqcd
from parlqcd.cli.main import main
from parlqcd.report.figures.drawing import require_plottable
from parlqcd.results.find_runs import read_study
from tests.analysis.histories import hmc_history, projected_history
from tests.results.folders import command, write_point, write_run


def s_shape(baryons):
    """F(B+1) − F(B) of F = 5B + (B − 2)²(B − 8)²/200, whose tangent of slope 5 touches at 2 and 8."""
    return 5 + np.diff([(b - 2) ** 2 * (b - 8) ** 2 / 200 for b in (baryons, baryons + 1)])[0]


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scan")
    for b in range(10):
        write_point(folder / f"cold{b}", b, s_shape(b), seed=b, mu_below=s_shape(b - 1))
    for b in range(3):
        write_point(folder / "deeper" / f"hot{b}", b, 1 + b, 20 + b, {"action.beta": 5.3})
    return folder


def test_curves_and_their_maxwell_construction(scan):
    cold, hot = parlqcd.analyze(scan)["curves"]
    assert (cold["physics"]["action.beta"], hot["physics"]["action.beta"]) == (5.2, 5.3)
    for baryons, point in enumerate(cold["points"]):
        assert (point["density"], point["mu_density"]) == (8 * baryons, 8 * baryons + 4)
        assert abs(point["mu_baryon"]["value"] - s_shape(baryons)) < 4 * point["mu_baryon"]["error"]
    # Differences in place of derivatives move each boundary inwards by 1/24.
    exact = {"mu_baryon": 5, "lower_baryon_number": 2 + 1 / 24, "upper_baryon_number": 8 - 1 / 24}
    exact |= {f"{side}_density": 8 * exact[f"{side}_baryon_number"] for side in ("lower", "upper")}
    for name, value in exact.items():
        found = cold["maxwell"][name]
        allowed = 4 * found["error"] + found["interpolation_error"]
        assert abs(found["value"] - value) < allowed < 0.15 * value
    assert "maxwell" not in hot
    assert cold["warnings"] == hot["warnings"] == []


def test_text_csv_and_plot_hold_the_same_points(scan, tmp_path, capsys):
    assert main(["analyze", str(scan), f"--csv={tmp_path}/a.csv", f"--plot={tmp_path}/a.svg"]) == 0
    text, curves = capsys.readouterr().out, parlqcd.analyze(scan)["curves"]
    with (tmp_path / "a.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    for row, point in zip(rows, (point for curve in curves for point in curve["points"]), strict=True):
        assert float(row["mu_baryon"]) == point["mu_baryon"]["value"]
        assert float(row["plaquette_error"]) == point["plaquette"]["error"]
        assert row["mu_baryon_sound"] == "True"
        assert bool(row["mu_down"]) == (row["baryon_number"] != "0")
        assert bool(row["maxwell_mu_baryon"]) == (row["beta"] == "5.2")
    assert text.count("Maxwell construction") == 1
    assert "beta = 5.3" in text
    assert "coexistence at" in (tmp_path / "a.svg").read_text()


def test_an_s_shape_that_is_cut_short_is_only_reported(scan):
    (curve,) = parlqcd.analyze(*(scan / f"cold{b}" for b in range(7)))["curves"]
    assert "maxwell" not in curve
    assert "do not enclose" in curve["warnings"][0]


@pytest.mark.parametrize(
    ("change", "curves"),
    [
        ({"hmc.steps": 7, "projection.centre": 3, "run.thermalization": 5, "run.start": "cold"}, 1),
        ({"action.c1": 0, "action.csw": 0, "action.flavours": 2, "hmc.hasenbusch": True}, 1),
        ({"action.kappa": 0.1500001}, 2),
        ({"action.gauge": "symanzik"}, 2),
        ({"action.c1": -0.1}, 2),
        ({"action.csw": 1}, 2),
        ({"action.flavours": 3}, 2),
        ({"lattice.size": [2, 2, 4, 2]}, 2),
        ({"projection.estimator": "noisy"}, 1),
        ({"projection.estimator": "exact"}, 2),
        ({"projection.sectors": 3}, 2),
        ({"run.algorithm": "hmc"}, 2),
    ],
)
def test_only_the_same_physics_is_merged(tmp_path, change, curves):
    write_point(tmp_path / "a", 1, 2, seed=1, steps=50)
    write_point(tmp_path / "b", 1, 2, seed=2, overrides=change, steps=50)
    found = parlqcd.analyze(tmp_path)["curves"]
    assert [len(point["runs"]) for curve in found for point in curve["points"]] == [2 // curves] * curves


@pytest.mark.parametrize(
    ("given", "chosen", "estimators"),
    [
        ([None, None], ["exact", "exact"], ["exact"]),
        ([None, None], ["exact", "noisy"], ["noisy"]),
        ([None, "exact"], ["exact", None], ["exact"]),
        ([None, "noisy"], ["exact", "noisy"], ["exact", "noisy"]),
    ],
)
def test_a_curve_names_the_estimator_that_its_runs_used(tmp_path, given, chosen, estimators):
    for b, (key, used) in enumerate(zip(given, chosen, strict=True)):
        keys, tuned = key and {"projection.estimator": key}, used and {"projection.estimator": used}
        write_point(tmp_path / f"B{b}", b, 2, seed=b, overrides=keys, steps=50, tuned=tuned)
    curves = parlqcd.analyze(tmp_path)["curves"]
    assert [curve["physics"]["projection.estimator"] for curve in curves] == estimators


def test_runs_at_two_couplings_keep_one_estimator_so_that_they_can_be_joined(tmp_path):
    for seed, (beta, used) in enumerate([(5.2, "exact"), (5.21, "noisy")]):
        tuned = {"projection.estimator": used}
        write_point(tmp_path / used, 1, 2, seed, {"action.beta": beta}, steps=50, tuned=tuned)
    curves = parlqcd.analyze(tmp_path)["curves"]
    assert [curve["physics"]["projection.estimator"] for curve in curves] == ["noisy", "noisy"]


@pytest.mark.parametrize(
    ("actions", "title", "labels"),
    [
        ([{}], "", [""]),
        (
            [{"gauge": "iwasaki", "csw": 1.5}, {"c1": -0.331, "csw": 1.5}],
            "gauge = iwasaki, csw = 1.5, ",
            [""],
        ),
        ([{"c1": -0.2}, {"c1": -0.2, "flavours": 3}], "c1 = -0.2, ", ["flavours = 2", "flavours = 3"]),
        ([{}, {"gauge": "dbw2"}], "", ["gauge = dbw2", "gauge = wilson"]),
        ([{"c1": -0.2}, {"gauge": "dbw2"}], "", ["c1 = -0.2", "gauge = dbw2"]),
    ],
)
def test_titles_and_labels_name_the_improvements(tmp_path, actions, title, labels):
    for seed, action in enumerate(actions):
        keys = {f"action.{name}": value for name, value in action.items()}
        write_point(tmp_path / str(seed), 1, 2, seed, keys, steps=20)
    study = read_study([tmp_path])
    assert study.title == f"2x2x2x4, beta = 5.2, kappa = 0.15, {title}hnmc"
    assert [curve.label for curve in study.curves] == labels


def test_the_rectangle_is_reweighted_and_shown_like_the_plaquette(tmp_path, capsys):
    history = projected_history(400)
    write_run(
        tmp_path / "a", history | {"rectangle": 2 * history["plaquette"] - 0.7}, {"action.gauge": "dbw2"}
    )
    write_run(tmp_path / "b", history)
    found = parlqcd.analyze(tmp_path / "a", plot=tmp_path / "a.svg")
    assert found["rectangle"]["value"] == pytest.approx(2 * found["plaquette"]["value"] - 0.7)
    assert found["rectangle"]["error"] == pytest.approx(2 * found["plaquette"]["error"])
    assert "rectangle" not in parlqcd.analyze(tmp_path / "b")

    assert main(["analyze", str(tmp_path), f"--csv={tmp_path}/a.csv"]) == 0
    assert "rectangle" in capsys.readouterr().out
    with (tmp_path / "a.csv").open(newline="") as file:
        cells = [(row["gauge"], row["c1"], row["rectangle"]) for row in csv.DictReader(file)]
    assert cells == [("dbw2", "-1.4088", str(found["rectangle"]["value"])), ("wilson", "0.0", "")]


def test_the_two_kinds_of_flavours_have_a_column_each(tmp_path):
    keys = {"action.flavours": 3, "action.kappa_u": 0.16, "determinant.flavours": 20}
    parlqcd.analyze(write_point(tmp_path / "a", 1, 2, 1, keys, steps=20), csv=tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="") as file:
        (row,) = csv.DictReader(file)
    assert (row["action.flavours"], row["flavours"]) == ("3", "20")


def test_nothing_counts_twice(scan, tmp_path):
    shutil.copytree(scan / "cold1", tmp_path / "copy")
    (tmp_path / "circle").symlink_to(tmp_path)
    write_point(tmp_path / "other", 3, 6, seed=1)
    found = parlqcd.analyze(scan / "cold1", scan / "deeper/../cold1", tmp_path)
    (curve,) = found["curves"]
    assert curve["points"][0]["mu_baryon"] == parlqcd.analyze(scan / "cold1")["mu_baryon"]
    assert [text.partition(":")[0] for text in found["warnings"]] == ["duplicated seed"]
    assert "B = 1, 3 all have run.seed = 1" in curve["warnings"][0]


def test_an_unreadable_run_is_left_out_unless_it_is_named(tmp_path, capsys):
    write_point(tmp_path / "good", 1, 2, seed=1, steps=50)
    (write_point(tmp_path / "bad", 2, 2, seed=2, steps=50) / "checkpoint.h5").write_text("torn")
    assert "bad has no good checkpoint" in command(capsys, "analyze", tmp_path)["warnings"][0]
    assert "no good checkpoint" in command(capsys, "analyze", tmp_path / "good", tmp_path / "bad", status=2)
    assert "does not exist" in command(capsys, "analyze", tmp_path / "good", tmp_path / "no", status=2)
    assert "no folder" in command(capsys, "analyze", tmp_path, "--csv", tmp_path / "no/a.csv", status=2)
    assert "png" in command(capsys, "analyze", tmp_path, "--plot", tmp_path / "a.doc", status=2)


def test_a_run_that_hides_others_says_so(tmp_path):
    outer = write_point(tmp_path / "outer", 1, 2, seed=1, steps=5)
    write_point(tmp_path / "inner", 2, 3, seed=2, steps=5).rename(outer / "inner")
    for folder in (outer, tmp_path):
        assert f"hides others such as {outer / 'inner'}" in parlqcd.analyze(folder)["warnings"][0]


def test_a_scan_in_beta_alone(tmp_path):
    for seed, beta in enumerate((5.1, 5.3)):
        write_run(tmp_path / str(beta), hmc_history(100, seed), {"run.algorithm": "hmc", "action.beta": beta})
    curves = parlqcd.analyze(tmp_path, plot=tmp_path / "a.svg")["curves"]
    assert ["density" in curve["points"][0] for curve in curves] == [False, False]
    assert r"\beta" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize("name", ["=1+1", '@a,"b"', "-x\ny", " +1"])
def test_a_name_in_the_csv_stays_text(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_point(tmp_path / name, -1, -2, seed=1, steps=50)
    parlqcd.analyze(name, csv="a.csv")
    with open("a.csv", newline="") as file:
        (row,) = csv.DictReader(file)
    assert (row["runs"], row["baryon_number"]) == (f"'{name}", "-1")


def test_a_bad_plot_path_is_refused_before_any_file_is_written(scan, tmp_path, capsys):
    (tmp_path / "folder.png").mkdir()
    for name, cause in {"a.doc": "must end in", "no/a.png": "no folder", "folder.png": "is a folder"}.items():
        files = "--csv", tmp_path / "a.csv", "--plot", tmp_path / name
        assert cause in command(capsys, "analyze", scan, *files, status=2)
    assert not (tmp_path / "a.csv").exists()
    for name in ("a", "a.JPG", "a.eps", "a.tiff"):
        require_plottable(tmp_path / name)


def test_the_order_of_the_arguments_changes_nothing(tmp_path):
    runs = [(0, 100), (0, 60), (0, 25), (1, 40), (1, 30)]
    folders = [write_point(tmp_path / str(i), b, 2 + b, i, steps=steps) for i, (b, steps) in enumerate(runs)]
    orders = folders, folders[::-1], [*folders[1::2], *folders[::2]]
    for method in (parlqcd.analyze, partial(parlqcd.reweight, method="fugacity", mu=0.5)):
        first, *others = (json.dumps(method(*order)) for order in orders)
        assert others == [first, first]
