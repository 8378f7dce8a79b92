"""What the analysis makes of how a stored run came about."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import parlqcd
from parlqcd.io.makers import FIRST_RELEASE, Maker
from parlqcd.io.store import read_run
from parlqcd.results.stored_run import replica_of
from tests.analysis.histories import centre_history, hmc_history
from tests.results.folders import write_run

RELEASE = Path(__file__).parents[1] / "release" / FIRST_RELEASE
HMC = {"run.algorithm": "hmc"}


def headings(warnings):
    return [text.partition(":")[0] for text in warnings]


@pytest.mark.parametrize("name", ["hnmc", "scan/B1-beta5.2", "knmc", "hmc", "thermalising"])
def test_only_measured_steps_of_the_first_noisy_projection_are_called_biased(name):
    assert ("biased estimator" in headings(parlqcd.analyze(RELEASE / name)["warnings"])) == (name == "hnmc")


@pytest.mark.parametrize(
    ("estimator", "heading"), [("noisy", "biased estimator"), ("exact", "earlier centre factor")]
)
def test_skipping_the_first_releases_steps_ends_the_warning(tmp_path, estimator, heading):
    keys = {"run.thermalization": 10, "projection.estimator": estimator}
    write_run(tmp_path, centre_history(100, 1, (1, 0, 0), 1.0), keys, tuned={"projection.centre": 1.0})
    makers = [Maker("0.1.0", FIRST_RELEASE, 40), Maker("0.2.0", None, 100)]
    run = replace(read_run(tmp_path), makers=makers, state={"weight_version": 2})
    (note,) = replica_of(tmp_path, run, 5).notes
    assert note.startswith(f"{heading}: 25 of the 85 measured steps")
    assert note.endswith("--skip 30`")
    assert replica_of(tmp_path, run, 30).notes == []


def test_a_run_keeps_its_averages_while_it_is_tuned_again(tmp_path):
    folder = shutil.copytree(RELEASE / "hnmc", tmp_path / "run")
    before = parlqcd.analyze(folder)["polyakov_abs"]
    parlqcd.run(folder, None, {"run.steps": 1000, "run.minutes": 1e-9}, progress="none")
    assert "retuning" in read_run(folder).state
    assert parlqcd.analyze(folder)["polyakov_abs"] == before


@pytest.mark.parametrize(
    ("steps", "every", "words"),
    [
        (np.r_[:60], 1, "no value on the last 40 steps"),
        (np.r_[4:95:5], 5, "no value on the last 5 steps"),
        (np.r_[:50, 51:100], 1, "between its 99 values"),
        (np.r_[40:100], 1, None),
        (np.r_[6:100:7], 7, None),
        (np.r_[4:50:5, 52:100], 1, None),
        (np.r_[:52, 54:100:5], 5, None),
    ],
)
def test_a_late_start_or_another_spacing_is_no_gap(tmp_path, steps, every, words):
    values = np.where(np.isin(np.arange(100), steps), 1.0, np.nan)
    write_run(tmp_path, hmc_history(100) | {"own_mine": values}, HMC | {"measure.every": every})
    found = [text for text in parlqcd.analyze(tmp_path)["warnings"] if text.startswith("gaps in mine")]
    assert [words in text for text in found] == [True] * bool(words)


def test_a_stored_name_that_is_taken_now_is_renamed_and_can_be_continued(tmp_path):
    early = np.where(np.arange(100) < 60, 1.0, np.nan)
    write_run(
        tmp_path,
        hmc_history(100) | {"own_mu_down": early, "own_own_mu_down": np.where(np.isnan(early), 2.0, np.nan)},
        HMC,
    )
    results = parlqcd.analyze(tmp_path)
    assert "mu_down" not in {*results, *parlqcd.history(tmp_path)}
    assert results["own_mu_down"]["value"] == pytest.approx(1.4)
    assert "renamed mu_down" in headings(results["warnings"])


def test_reweighting_from_fixed_baryon_numbers_has_the_centre_weights(tmp_path):
    history = centre_history(1000, 1, (1, 0, 0), 1.0)
    write_run(
        tmp_path,
        history,
        {"projection.baryon_number": 0},
        tuned={"projection.centre": 1.0, "projection.sectors": 9},
    )
    found = parlqcd.reweight(tmp_path, method="fugacity", mu=0)["z_ratio"]
    assert found["value"] == pytest.approx(parlqcd.analyze(tmp_path)["z_ratio"]["value"])
    assert abs(found["value"] - 0.25) < 4 * found["error"] < abs(history["ratio_up"].mean() - 0.25)
