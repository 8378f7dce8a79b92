import csv
import os
import sys
from dataclasses import replace
from math import prod
from pathlib import Path

import pytest

from parlqcd.inputs.input_file import read_settings
from tests.jobs.slurm import CHECKOUT, Slurm
from tests.processes import call
from tools.src.scaling.measurement import Measurement
from tools.src.scaling.model import TERMS, Model, fit
from tools.src.scaling.prediction import predict, scaled_work
from tools.src.scaling.study import Point, Study
from tools.src.scaling.work import Work

TRUTH = Model({name: term.seconds(3.0 + i) for i, (name, term) in enumerate(TERMS.items())})
SIZES = [(4, 4, 4, 4), (8, 8, 4, 4), (8, 8, 8, 4)]


def modelled(ranks):
    """Runs that take just the time that TRUTH gives."""
    runs = []
    for point in Study(["hmc", "hnmc"], SIZES, [], SIZES, ranks, 1, 1, SIZES[1:2]).points():
        work = Work(point.size, point.grid, 10, 900, 5000 * (point.algorithm == "hnmc"), 4, point.groups, 0.2)
        runs.append(Measurement(point, work, TRUTH.parts(work)))
    return runs


def scaling(*arguments):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return call(*arguments, program=("-m", "tools.src.scaling"), cwd=CHECKOUT, env={"PATH": path})


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize(("ranks", "size"), [(1, (4, 4, 4, 4)), (2, (8, 4, 4, 4)), (12, (8, 8, 12, 4))])
def test_weak_scaling_grows_space_alone(ranks, size):
    assert Study(["hmc"], [], [(4, 4, 4, 4)], [], [ranks], 1, 1).points() == [Point("hmc", size, ranks)]


def test_the_counts_of_one_iteration():
    counts = Work((4, 4, 4, 8), (1, 1, 2, 2), 1, 0, lanczos_iterations=1, batch=3).counts()
    assert counts["lanczos_flop"] == 4 * 64 * 1320 * 3
    assert counts["messages"] == 4 * 4
    assert counts["bytes"] == 4 * (32 + 32 + 16 + 16) * 48 * 3
    assert counts["sum_stages"] == 2 * 2


@pytest.mark.parametrize(("width", "vectors"), [(64, [27, 18, 9, 6]), (16, [108, 54, 27, 18])])
def test_a_rank_pays_for_its_empty_lanes(monkeypatch, width, vectors):
    monkeypatch.setattr("tools.src.scaling.work.vector_bytes", lambda: width)
    for grid, count in zip([(1, 1, 1, 1), (2, 1, 1, 1), (2, 2, 1, 1), (2, 2, 2, 1)], vectors, strict=True):
        assert Work((6, 6, 6, 4), grid, 1, 1).counts()["cg_flop"] == 4 * 1320 * count * width // 4


def test_the_fit_finds_the_prices_of_modelled_runs():
    assert fit(modelled([1, 2, 4])).prices == pytest.approx(TRUTH.prices, rel=1e-6, abs=0)


def test_runs_on_one_rank_predict_nothing_about_a_divided_lattice():
    runs = modelled([1])
    assert {prediction.work.grid for prediction in predict(fit(runs), runs)} == {(1, 1, 1, 1)}


def test_noises_grow_with_space_only_at_a_fixed_density():
    *_, one_baryon, dense = modelled([1])
    assert (one_baryon.point.baryons, dense.point.baryons) == (1, 4)
    for reference, growth in ((one_baryon, 1), (dense, 8)):
        small, large = (scaled_work(reference, (n, n, n, 4), (1, 1, 1, 1), 1) for n in (8, 16))
        assert large.lanczos_iterations == pytest.approx(growth * small.lanczos_iterations)


def test_a_scout_hides_the_shorter_half_and_further_groups_share_the_solves():
    model, work = (
        Model({**dict.fromkeys(TERMS, 0.0), "iterations": 1.0}),
        Work((4,) * 4, (1,) * 4, 1, 30, 100),
    )
    assert [model.seconds(replace(work, groups=n)) for n in (1, 2, 3, 11)] == [130, 100, 50, 30]
    assert model.seconds(replace(work, groups=2, rejected=0.25)) > 100


def test_a_slow_network_calls_for_more_groups():
    def groups(latency):
        predictions = predict(Model({**TRUTH.prices, "messages": latency}), modelled([1]))
        assert all(p.work.groups == 1 for p in predictions if p.algorithm == "hmc")
        return prod(p.work.groups for p in predictions if p.ranks == 4096)

    assert groups(1e-3) > groups(1e-7) > 1


@pytest.mark.slow
def test_a_tiny_study_is_run_and_reported(tmp_path):
    tiny = [
        "--strong",
        "2x2x2x4",
        "--weak",
        "--density",
        "--groups",
        "2x2x2x4",
        "--thermalization=1",
        "--steps=1",
    ]
    result = scaling("run", tmp_path, "--algorithms=hnmc", *tiny)
    assert result.returncode == 0, result.stderr
    measured = rows_of(tmp_path / "measured.csv")
    assert [row["grid"] for row in measured] == ["1x1x1x1", "1x1x1x2", "1x1x1x1", "1x1x1x1"]
    assert [float(row["halos"]) > 0 for row in measured] == [False, True, False, False]
    assert [float(row["forces"]) > 0 for row in measured] == [True, True, True, False]
    assert "Predicted, not measured" in (tmp_path / "report.md").read_text(encoding="utf-8")
    assert (tmp_path / "scaling.png").read_bytes().startswith(b"\x89PNG")

    assert scaling("report", tmp_path, "--bandwidth=1e-9").returncode == 0
    slow = rows_of(tmp_path / "predicted.csv")[-1]
    assert (slow["lattice"], slow["ranks"]) == ("32x32x32x8", "4096")
    assert slow["grid"] == "1x1x1x1"
    assert "| 1e-09 |" in (tmp_path / "report.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_template_submits_a_valid_job_for_each_run(tmp_path):
    slurm = Slurm(tmp_path)
    result = slurm.run("scaling.sh", "my study")
    assert result.returncode == 0, result.stderr
    points = Study.read(tmp_path / "my study").points()
    assert points
    for point, (*options, template, source, _) in zip(points, slurm.calls("sbatch"), strict=True):
        assert {"--exclusive", f"--ntasks={point.ranks}"} <= set(options)
        assert Path(template).is_file()
        settings = read_settings(Path(source), {})
        assert prod(settings.lattice.grid) * settings.parallel.groups == point.ranks
    assert "has a measured step yet" in scaling("report", tmp_path / "my study").stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["report"], "holds no study"),
        (["run", "--ranks=7"], "no process grid"),
        (["run", "--strong=4x4"], "invalid lattice"),
    ],
)
def test_bad_requests_are_refused(tmp_path, arguments, cause):
    result = scaling(arguments[0], tmp_path / "study", *arguments[1:])
    assert result.returncode == 2
    assert cause in result.stderr
    assert not (tmp_path / "study").exists()
