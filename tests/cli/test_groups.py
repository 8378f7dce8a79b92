import numpy as np
import pytest

from parlqcd.io.store import read_run
from tests.processes import assert_refused, call, call_json

INPUT = """
lattice.size = [2, 2, 2, 4]
action = {beta = 5.0, kappa = 0.15}
projection.baryon_number = 1
run = {thermalization = 4, steps = 4}
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "in.toml").write_text(INPUT)

    def arguments(folder, *keys):
        return "run", tmp_path / "in.toml", "--output", tmp_path / folder, *(f"--set={key}" for key in keys)

    return arguments


def test_the_chain_is_the_same_in_any_groups(run, tmp_path):
    call_json(*run("alone"))
    call_json(*run("groups", "parallel.groups=3", "run.steps=1"), ranks=3)
    call_json(*run("groups", "parallel.groups=2"), ranks=4)
    alone, groups = (read_run(tmp_path / name).history for name in ("alone", "groups"))
    for name in ("plaquette", "log_weight", "phase", "gauge_accepted", "noise_accepted"):
        np.testing.assert_allclose(groups[name], alone[name], rtol=0, atol=1e-8, err_msg=name)
    assert (groups["estimator_iterations"][1:] < 0.6 * alone["estimator_iterations"][1:]).all()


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
