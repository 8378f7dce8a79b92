import tempfile

import pytest

from tests.cli.runs import STEPS, THERMALIZATION, assert_same_chain
from tests.results.folders import command


def test_the_trial_is_the_run_itself_made_shorter(input_file, finished, folder, capsys):
    long = ["--set=run.steps=1e6", "--set=run.save_every=1"]
    plan = command(capsys, "plan", input_file, *long, "--steps", STEPS, "--output", folder)
    assert_same_chain(folder, finished)
    assert not (folder / "configurations").exists()
    assert plan["seconds"] == pytest.approx((10**6 + THERMALIZATION) * plan["seconds_per_step"]["value"])
    assert plan["noises"] > plan["tuned"]["projection.flavours"]
    assert plan["memory"]["total"] > 100 * 10**6
    assert plan["signal"]["verdict"] == "unknown"


def test_a_trial_leaves_nothing_behind(input_file, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    plan = command(capsys, "plan", input_file, "--set=projection.estimator=exact", "--steps=20")
    assert plan["phase"]["low"] < plan["phase"]["value"] < plan["phase"]["high"]
    assert "noises" not in plan
    brief = command(capsys, "plan", input_file, "--minutes=1e-9")
    assert "seconds" not in brief
    assert "cut short" in brief["warnings"][0]
    assert "run.start" in command(capsys, "plan", input_file, "--set=run.start=missing", status=2)
    assert list(tmp_path.iterdir()) == []


def test_a_real_run_is_not_taken_for_a_trial(input_file, finished, capsys):
    before = (finished / "checkpoint.h5").read_bytes()
    assert "no trial" in command(capsys, "plan", input_file, "--output", finished, status=2)
    assert (finished / "checkpoint.h5").read_bytes() == before
