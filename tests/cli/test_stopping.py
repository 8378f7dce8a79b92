import json
import os
import random
import signal
import time
from contextlib import suppress

import pytest

from parlqcd import read_configuration
from tests.cli.runs import THERMALIZATION, assert_same_chain, chain_of, configurations, sets, steps_saved
from tests.processes import assert_refused, call, call_json, finish, start, wait_for

ENDLESS = 10**6
# The command line, in ranks that leave their process ids in the working directory.
TELLING_PIDS = (
    "-c",
    "import os, runpy; open(f'{os.getpid()}.pid', 'w').close(); runpy.run_module('parlqcd')",
)


def start_stepping(input_file, folder, *arguments, ranks=1):
    """A run that has got to its steps, and the process ids of its ranks."""
    log = folder.parent / "log"
    with log.open("w") as stderr:
        options = {"ranks": ranks, "program": TELLING_PIDS, "cwd": folder.parent, "stderr": stderr}
        process = start("run", input_file, "-o", folder, *arguments, **options)
    wait_for(lambda: "s a step" in log.read_text(), process)
    files = sorted(folder.parent.glob("*.pid"))
    for file in files:
        file.unlink()
    return process, [int(file.stem) for file in files]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "ranks", "target"),
    [
        (signal.SIGTERM, 1, "launcher"),
        (signal.SIGINT, 1, "launcher"),
        (signal.SIGUSR1, 2, "launcher"),
        (signal.SIGTERM, 2, "one rank"),
        (signal.SIGTERM, 2, "one rank of a divided lattice"),
    ],
)
def test_a_signal_ends_with_a_checkpoint(input_file, folder, number, ranks, target):
    arguments = ["--json", *sets(steps=ENDLESS, checkpoint_seconds=ENDLESS)]
    arguments += ["--set=parallel.groups=1"] * ("divided" in target)
    process, pids = start_stepping(input_file, folder, *arguments, ranks=ranks)
    os.kill(process.pid if target == "launcher" else pids[-1], number)
    result = finish(process)
    assert result.returncode == 75
    assert json.loads(result.stdout)["finished"] is False
    assert steps_saved(folder) > 0
    assert (
        f"{number.name} with a checkpoint at step {steps_saved(folder)} "
        in (folder.parent / "log").read_text()
    )


@pytest.mark.slow
def test_a_spent_budget_still_makes_a_step(input_file, finished, folder):
    for steps in (1, 2):
        assert not call_json("run", input_file, "-o", folder, *sets(minutes=1e-6), status=75)["finished"]
        assert steps_saved(folder) == steps
    assert call_json("run", input_file, "-o", folder, *sets(minutes=100))["finished"]
    assert_same_chain(folder, finished)


@pytest.mark.slow
def test_a_live_run_can_be_analysed_but_not_joined(input_file, folder):
    process, _ = start_stepping(input_file, folder, *sets(steps=ENDLESS, checkpoint_seconds=0))
    try:
        wait_for(lambda: steps_saved(folder) > THERMALIZATION, process)
        assert call_json("analyze", folder)["steps"] > 0
        assert call_json("inspect", folder)["lattice"] == [2, 2, 2, 4]
        assert_refused(call("run", input_file, "-o", folder), "in use")
    finally:
        process.terminate()
    assert finish(process).returncode == 75


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_twenty_kills_leave_the_history_undisturbed(input_file, folder, tmp_path, ranks):
    moments = random.Random(ranks)
    common = [*sets(save_every=2), "--set=parallel.groups=1"]
    for life in range(20):
        interval = moments.choice([0, 0, 0.05])
        arguments = common + sets(steps=ENDLESS, checkpoint_seconds=interval)
        process, pids = start_stepping(input_file, folder, *arguments, ranks=ranks)
        # Each life gains a step, so the kills fall in both thermalization and measurement.
        wait_for(lambda least=life: steps_saved(folder) > least, process)
        time.sleep(moments.uniform(0, 0.1))
        for pid in pids:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        assert finish(process).returncode != 0

    steps = steps_saved(folder) - THERMALIZATION + 4
    undisturbed = tmp_path / "undisturbed"
    for output in (folder, undisturbed):
        assert call_json("run", input_file, "-o", output, *common, *sets(steps=steps), ranks=ranks)[
            "finished"
        ]
    assert_same_chain(folder, undisturbed)
    assert configurations(folder) == configurations(undisturbed)
    plaquettes = [
        read_configuration(folder / "configurations" / name).plaquette for name in configurations(folder)
    ]
    assert plaquettes == pytest.approx(chain_of(folder)["plaquette"][THERMALIZATION + 1 :: 2], abs=1e-12)
