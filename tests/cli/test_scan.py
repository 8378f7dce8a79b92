import signal

import pytest

from parlqcd import NumericalError
from parlqcd.io.store import read_run
from parlqcd.report.figures.curves import study_sheet
from parlqcd.results.find_runs import read_study
from parlqcd.sampling.chain import Chain
from tests.cli.runs import assert_same_chain, steps_saved
from tests.results.folders import command

INPUT = """\
[lattice]
size = [2, 2, 2, 4]
[action]
kappa = 0.15
[projection]
estimator = "exact"
[scan]
baryon_number = 0..1
beta = [5.2]
[run]
thermalization = 0
steps = 2
"""


@pytest.fixture
def scan(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.toml").write_text(INPUT)
    return lambda *more, status=0: command(capsys, "scan", "in.toml", "-o", "out", *more, status=status)


@pytest.fixture
def first_step_fails(monkeypatch):
    step, failures = Chain.step, [NumericalError("no convergence")]

    def failing_step(chain):
        if failures:
            raise failures.pop()
        return step(chain)

    monkeypatch.setattr(Chain, "step", failing_step)


def steps(result):
    return [task["steps_done"] for task in result["tasks"]]


def test_every_task_has_its_own_folder_and_seed_whatever_the_lists(scan, tmp_path):
    many = scan("--dry-run", "-B", "2..-1", "--beta", "5.1,5.2", "--replicas", 2)["tasks"]
    seeds = {task["folder"]: task["seed"] for task in many}
    assert len(seeds) == len(set(seeds.values())) == 16
    few = {task["folder"]: task["seed"] for task in scan("--dry-run")["tasks"]}
    assert list(few) == ["out/B0-beta5.2", "out/B1-beta5.2"]
    assert few.items() <= seeds.items()
    for change in ("run.seed=2", "projection.estimator=noisy"):
        assert not {task["seed"] for task in scan("--dry-run", "--set", change)["tasks"]} & {*seeds.values()}
    assert not (tmp_path / "out").exists()


def test_a_scan_in_pieces_makes_the_chains_of_its_run_commands(scan, tmp_path, capsys):
    brief = "--set=run.minutes=1e-9"
    assert [steps(scan(brief, status=75)) for _ in range(3)] == [[1, 0], [2, 0], [2, 1]]
    assert scan(brief)["finished"]
    for task in scan("--dry-run")["tasks"]:
        alone = tmp_path / f"alone{task['task']}"
        command(capsys, *task["command"][1:], "--output", alone)
        assert_same_chain(alone, task["folder"])
        assert read_run(alone).input["projection"]["baryon_number"] == task["task"]
    (curve,) = command(capsys, "analyze", "out")["curves"]
    assert [point["baryon_number"] for point in curve["points"]] == [0, 1]


def test_one_task_and_then_a_change_of_physics(scan, tmp_path):
    assert steps(scan("--task", 1)) == [2]
    assert "kappa was 0.15" in scan("--set", "action.kappa=0.14", status=2)
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["B1-beta5.2"]
    assert "folder of its own" in scan("--output", "out/B1-beta5.2", status=2)


def test_a_signal_in_the_last_step_of_a_run_stops_the_scan(scan, monkeypatch):
    step = Chain.step

    def signalled_step(chain):
        if chain.steps_done == 1:
            signal.raise_signal(signal.SIGUSR1)
        return step(chain)

    monkeypatch.setattr(Chain, "step", signalled_step)
    assert steps(scan(status=75)) == [2, 0]


def test_a_run_that_fails_does_not_hold_up_the_others(scan, first_step_fails):
    assert "1 of 2 runs failed:\nout/B0-beta5.2: step 1: no convergence" in scan(status=1)
    assert steps_saved("out/B1-beta5.2") == 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-B", 1, 1], "none twice"),
        (["-B", 1.5], "whole number"),
        (["-B", 0, 33], "within ±32"),
        (["--beta", "5,2"], "decimal point"),
        (["--replicas", 0], "at least 1"),
        (["--replicas", "1e30"], "at most"),
        (["--task", 2], "tasks 0 to 1"),
        (["--set", "scan.beta=[]"], "at least one"),
        (["--set", "scan.betas=5"], "nearest is scan.beta"),
        (["--set", "action.beta=5"], "no effect"),
        (["--set", "run.algorithm=hmc"], "no baryon number"),
        (["--kappa", 0.1, 0.3], "scan.kappa must be"),
        (["--lattice", "2x2x2"], "four numbers"),
        (["--set", "scan.gauge=wilson luscher"], "action.gauge must be"),
        (["-B", 1, "--from-neighbour"], "needs a list of several"),
    ],
)
def test_bad_input_is_refused_before_any_work(scan, tmp_path, arguments, cause):
    assert cause in scan(*arguments, status=2)
    assert not (tmp_path / "out").exists()


def test_the_wrong_command_for_an_input(scan, input_file, capsys):
    assert "only `parlqcd scan`" in command(capsys, "run", "in.toml", "-o", "out", status=2)
    assert "nothing to scan" in command(capsys, "scan", input_file, "-o", "out", status=2)


def test_any_key_of_the_action_and_the_lattice_can_be_scanned(scan):
    lists = "--kappa", 0.1, 0.12, "--lattice", "2x2x2x4", "4x2x2x4", "--set", "scan.gauge=wilson iwasaki"
    tasks = scan("--dry-run", "-B", 1, *lists)["tasks"]
    assert [task["folder"] for task in tasks[1:5]] == [
        "out/B1-beta5.2-kappa0.12-2x2x2x4",
        "out/B1-beta5.2-kappa0.1-iwasaki-2x2x2x4",
        "out/B1-beta5.2-kappa0.12-iwasaki-2x2x2x4",
        "out/B1-beta5.2-kappa0.1-4x2x2x4",
    ]
    assert len({task["seed"] for task in tasks}) == 8


def test_a_scan_in_kappa_is_run_and_drawn_against_it(scan, tmp_path):
    assert steps(scan("-B", 0, "--kappa", 0.1, 0.12, "--set", "scan.size=[[2, 2, 2, 2]]")) == [2, 2]
    study = read_study([tmp_path / "out"])
    assert [(c.physics["action.kappa"], c.physics["lattice.size"]) for c in study.curves] == [
        (kappa, (2, 2, 2, 2)) for kappa in (0.1, 0.12)
    ]
    assert study_sheet(study).figure().axes[0].get_xlabel() == r"$\kappa$"


def test_runs_start_from_their_neighbours(scan, tmp_path, capsys):
    lists = "-B", "2..0", "--beta", 5.1, 5.2, "--from-neighbour"
    assert "finish task 0 first" in scan(*lists, "--task", 1, status=2)
    tasks = scan(*lists)["tasks"]
    folders = [tmp_path / task["folder"] for task in tasks]
    starts = [read_run(folder).input["run"]["start"] for folder in folders]
    assert starts == ["hot", *map(str, folders[:2]), "hot", *map(str, folders[3:5])]
    command(capsys, *scan(*lists, "--dry-run")["tasks"][2]["command"][1:], "--output", tmp_path / "alone")
    assert_same_chain(tmp_path / "alone", folders[2])


def test_a_failure_holds_up_only_the_runs_that_start_from_it(scan, first_step_fails):
    assert "2 of 4 runs failed" in scan("--beta", 5.1, 5.2, "--from-neighbour", status=1)
    assert [steps_saved(f"out/B1-beta{beta}") for beta in (5.1, 5.2)] == [0, 2]


@pytest.mark.slow
def test_a_run_ends_at_its_target_error_and_goes_on_for_a_smaller_one(scan, capsys):
    keys = ["-B", 1, "--beta", 8.0, "--set=scan.size=2x2x2x2", "--set=run.thermalization=20"]

    def until(error, most=3000):
        (task,) = scan(*keys, f"--set=run.steps={most}", f"--set=run.mu_error={error}")["tasks"]
        assert task["finished"]
        return command(capsys, "analyze", task["folder"])

    first = until(1.0)
    assert first["steps"] % 50 == 0
    assert first["steps"] < 3000
    assert not first["warnings"]
    assert until(1.0)["steps"] == first["steps"]
    second = until(0.8 * first["mu_baryon"]["error"])
    assert first["steps"] < second["steps"] < 3000
    assert second["mu_baryon"]["error"] <= 0.8 * first["mu_baryon"]["error"]
    assert until(1e-9, second["steps"] + 7)["steps"] == second["steps"] + 7


def test_values_may_begin_with_a_minus_sign(scan):
    assert [task["baryon_number"] for task in scan("--dry-run", "-B", "-2..-1", "-3e0")["tasks"]] == [
        -2,
        -1,
        -3,
    ]
    assert "decimal point" in scan("--dry-run", "--theta", "-0,5", status=2)


def test_a_key_that_only_some_runs_use_goes_to_those(scan, capsys):
    keys = (
        "--set=scan.flavours=1 2",
        "--set=rhmc.lowest=1e-6",
        "--set=hmc.mass_shift=0.2",
        "--set=run.steps=1",
    )
    single, pair = (read_run(task["folder"]).input for task in scan("-B", 0, *keys)["tasks"])
    assert (single["rhmc"]["lowest"], single["hmc"]["mass_shift"]) == (1e-6, None)
    assert ("rhmc" in pair, pair["hmc"]["mass_shift"]) == (False, 0.2)
    for task, stored in zip(scan("-B", 0, *keys, "--dry-run")["tasks"], (single, pair), strict=True):
        command(capsys, *task["command"][1:], "--output", alone := f"alone{task['task']}")
        assert read_run(alone).input == stored
    assert "no run of the scan has a use for rhmc.lowest" in scan(keys[1], status=2)
