import shutil

import numpy as np
import pytest

from parlqcd import read_configuration
from parlqcd.io.store import read_run
from tests.cli.runs import (
    STEPS,
    THERMALIZATION,
    assert_same_chain,
    chain_of,
    configurations,
    sets,
    steps_saved,
)
from tests.processes import assert_refused, call, call_json


def test_run_ends_with_what_analyze_says(input_file, finished, tmp_path):
    results = call_json("analyze", finished, "--plot", tmp_path / "plot.png", ranks=2)
    assert results["steps"] == STEPS
    assert set(results["acceptance"]) == {"hmc", "gauge", "noise"}
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert call_json("run", input_file, "--output", finished) == results | {"finished": True}
    assert read_run(finished).input_text == input_file.read_text()


@pytest.mark.slow
def test_logging_saving_and_resuming_never_change_the_chain(input_file, finished, folder):
    first = call("run", input_file, "-o", folder, "--progress", "bar", *sets(steps=5, save_every=2))
    assert first.returncode == 0
    assert "█" in first.stderr or "#" in first.stderr
    second = call(
        "run", input_file, "-o", folder, *sets(save_every=4, save_format="milc", checkpoint_seconds=0)
    )
    assert "resuming after step 13" in second.stderr
    assert "step 20/20, measuring" in second.stderr
    assert all(line.isprintable() for line in second.stderr.splitlines())
    assert_same_chain(folder, finished)

    history = chain_of(folder)
    saved = [name for name in configurations(folder) if not name.endswith(".info")]
    for step, name in zip((2, 4, 8, 12), saved, strict=True):
        file, row = read_configuration(folder / "configurations" / name), THERMALIZATION + step - 1
        assert file.metadata["step"] == step
        assert complex(*file.metadata["phase"]) == history["phase"][row]
        assert file.plaquette == pytest.approx(history["plaquette"][row], abs=1e-6)


@pytest.mark.slow
def test_resuming_on_another_number_of_ranks(input_file, finished, folder):
    assert call_json("run", input_file, "-o", folder, *sets(steps=STEPS - 4))["steps"] == STEPS - 4
    assert call_json("run", input_file, "-o", folder, *sets(steps=STEPS - 2), ranks=2)["steps"] == STEPS - 2
    assert (
        call_json("run", input_file, "-o", folder, "--set", "lattice.grid=2x1x1x1", ranks=2)["steps"] == STEPS
    )
    np.testing.assert_allclose(chain_of(folder)["plaquette"], chain_of(finished)["plaquette"], atol=1e-4)


@pytest.mark.slow
def test_a_damaged_checkpoint_leaves_no_stale_configuration(input_file, folder):
    call_json("run", input_file, "-o", folder, *sets(steps=3, save_every=1, checkpoint_seconds=0))
    (folder / "checkpoint.h5").write_bytes(b"damaged")
    result = call("run", input_file, "-o", folder, *sets(steps=2))
    assert "previous checkpoint" in result.stderr
    assert configurations(folder) == ["step_00000001.nersc", "step_00000002.nersc"]

    for checkpoint in folder.glob("*.h5"):
        checkpoint.unlink()
    assert_refused(call("run", input_file, "-o", folder), "no checkpoint")
    assert len(configurations(folder)) == 2


@pytest.mark.slow
def test_changed_physics_is_refused_by_name(input_file, finished):
    result = call("run", input_file, "-o", finished, "--set", "action.beta=5.3", *sets(seed=2), ranks=2)
    assert_refused(result, "action.beta was 5.2 and is now 5.3", "run.seed")
    assert_refused(call("run", input_file, "-o", finished, *sets(algorithm="hmc")), "run.algorithm")


@pytest.mark.slow
def test_a_start_file_is_needed_only_once(input_file, finished, folder, tmp_path):
    start = tmp_path / "start here.nersc"
    call_json("convert", finished, start)
    arguments = ["run", input_file, "-o", folder, *sets(start=start, algorithm="hmc", thermalization=0)]
    first = call(*arguments, *sets(steps=0))
    assert "[projection] is ignored" in first.stderr
    np.testing.assert_allclose(read_configuration(folder).links, read_configuration(start).links, atol=1e-13)
    start.unlink()
    results = call_json(*arguments, *sets(steps=2))
    assert results["steps"] == 2
    assert "phase" not in results


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (["action.kapa=0.1"], "action.kappa"),
        (["lattice.grid=[1,1,1,3]"], "does not divide"),
        (["lattice.size=1024x1024x1024x1024"], "GiB of memory"),
        (["lattice.size=48x48x48x2", "projection.estimator=exact"], "GiB of memory"),
        (["run.start=warm"], "run.start"),
    ],
)
def test_bad_input_leaves_no_folder(input_file, folder, overrides, cause):
    assert_refused(
        call("run", input_file, "-o", folder, *(f"--set={text}" for text in overrides), ranks=2), cause
    )
    assert not folder.exists()


def test_a_damaged_start_file_leaves_no_folder(input_file, finished, folder, tmp_path):
    start = tmp_path / "start.nersc"
    call_json("convert", finished, start)
    start.write_bytes(start.read_bytes()[:-8] + bytes(8))
    assert_refused(call("run", input_file, "-o", folder, *sets(start=start)), "run.start", "checksum")
    assert not folder.exists()


@pytest.mark.slow
def test_a_solve_that_fails_is_told_once_and_can_be_retried(input_file, finished, folder):
    shutil.copytree(finished, folder)
    more = ["run", input_file, "-o", folder, *sets(steps=STEPS + 1)]
    assert_refused(call(*more, "--set", "solver.max_iterations=1", ranks=2), status=1)
    assert steps_saved(folder) == THERMALIZATION + STEPS
    assert call_json(*more)["steps"] == STEPS + 1
