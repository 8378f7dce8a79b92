import numpy as np
import pytest

from parlqcd.io.store import read_run
from tests.cli.runs import chain_of
from tests.processes import assert_refused, call, call_json

INPUT = """
lattice.size = [2, 2, 2, 4]
action = {beta = 5.0, kappa = 0.15}
projection = {baryon_number = 1, estimator = "noisy"}
run = {thermalization = 4, steps = 4}
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "in.toml").write_text(INPUT)

    def arguments(folder, *keys):
        return "run", tmp_path / "in.toml", "--output", tmp_path / folder, *(f"--set={key}" for key in keys)

    return arguments


@pytest.mark.slow
def test_groups_make_the_chain_of_one_rank_bit_for_bit(run, tmp_path):
    # So that an estimate has enough solves to share out evenly.
    (tmp_path / "in.toml").write_text(INPUT.replace('estimator = "noisy"', "variance = 0.02"))
    call_json(*run("alone", "run.steps=24"))
    assert "2 groups of 1 rank" in call(*run("groups", "run.steps=12"), ranks=2).stderr
    log = call(*run("groups", "run.steps=24"), ranks=3).stderr
    assert "3 groups of 1 rank" in log
    assert log.count("note: 2 of these 3 ranks would do about as well") == 1
    alone, groups = (chain_of(tmp_path / name) for name in ("alone", "groups"))
    assert (alone["hmc_accepted"] & ~alone["gauge_accepted"])[4:].sum() >= 2  # The scout had to turn back.
    own, everything = groups.pop("estimator_iterations"), alone.pop("estimator_iterations")
    np.testing.assert_equal(groups, alone)
    assert (own[16:] < 0.7 * everything[16:]).all()
    assert not read_run(tmp_path / "groups").history["seconds_forces"][2:].any()  # after the turn to Re P > 0


@pytest.mark.slow
@pytest.mark.parametrize("keys", [("parallel.groups=2",), ("parallel.groups=3",), ("run.algorithm=knmc",)])
def test_six_ranks(run, tmp_path, keys):
    physics = [key for key in keys if key.startswith("run.")]
    call_json(*run("alone", *physics))
    call_json(*run("six", *keys), ranks=6)
    alone, six = (chain_of(tmp_path / name) for name in ("alone", "six"))
    for name in ("plaquette", "log_weight", "phase", "gauge_accepted", "noise_accepted"):
        np.testing.assert_allclose(six[name], alone[name], rtol=0, atol=1e-8, err_msg=name)


@pytest.mark.slow
def test_ranks_that_the_lattice_has_no_use_for_stay_idle(run, tmp_path):
    result = call(*run("three", "run.algorithm=hmc"), ranks=3)
    assert result.returncode == 0, result.stderr
    assert "2 ranks (grid 1x1x1x2) and 1 idle" in result.stderr
    found = call_json("inspect", tmp_path / "three", ranks=3)
    assert found["plaquette"] == pytest.approx(chain_of(tmp_path / "three")["plaquette"][-1])
    assert "so 2 did the work" in found["notes"][-1]


@pytest.mark.slow
def test_a_failed_solve_ends_all_groups_with_one_message(run):
    keys = (
        "parallel.groups=2",
        "solver.max_iterations=12",
        "solver.action_tolerance=0.1",
        "solver.force_tolerance=0.1",
    )
    assert_refused(call(*run("failing", *keys), ranks=2), "Lanczos", "did not converge", status=1)


@pytest.mark.parametrize(
    ("key", "words"), [("run.seed=2", "does not divide"), ("projection.estimator=exact", "noisy estimator")]
)
def test_groups_that_make_no_sense_are_refused(run, key, words):
    assert_refused(call(*run("refused", "parallel.groups=2", key)), "parallel.groups", words)
