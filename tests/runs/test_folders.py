"""No command hides or forgets the runs that a folder holds."""

import json
import os
import shutil

import pytest

import parlqcd
from parlqcd.cli.main import main
from parlqcd.version import provenance, signature
from tests.results.folders import command

INPUT = """\
lattice.size = [2, 2, 2, 4]
action.beta = 5.2
run = {algorithm = "quenched", thermalization = 0, steps = 2}
"""


@pytest.fixture(autouse=True)
def curve(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.toml").write_text(INPUT)
    parlqcd.scan("in.toml", "study/curve", beta=[5.5], progress="none")
    return tmp_path / "study/curve"


def betas(folder):
    return [task["beta"] for task in parlqcd.scan(folder, overrides={"run.minutes": None})["tasks"]]


def extend(curve):
    """It is cut short, so the runs hold different lists. The older list has the later time and name."""
    assert not parlqcd.scan(curve, overrides={"run.minutes": 1e-9}, beta=[5.0, 5.2, 5.5])["finished"]
    os.utime(curve / "beta5.0/scan.json", (0, 0))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run study/curve", "`parlqcd scan study/curve`"),
        ("run in.toml -o study/curve", "holds a scan"),
        ("plan in.toml -o study/curve", "holds a scan"),
        ("run in.toml -o study", "folder of runs"),
        ("run study", "keeps no input"),
        ("run in.toml -o study/curve/beta5.5/more", "inside the run"),
        ("plan in.toml -o study/curve/beta5.5/a/b", "inside the run"),
        ("scan in.toml -o study/curve/beta5.5/more --beta 5", "inside the run"),
        ("scan study/curve/beta5.5", "`parlqcd run study/curve/beta5.5`"),
        ("scan in.toml -o in.toml --beta 5", "is a file"),
    ],
)
def test_the_wrong_kind_of_folder_is_left_as_it_is(tmp_path, capsys, line, cause):
    before = set(tmp_path.rglob("*"))
    assert cause in command(capsys, *line.split(), status=2)
    assert set(tmp_path.rglob("*")) == before


def test_a_scan_made_of_run_commands_is_protected_too(capsys):
    scan = "scan", "in.toml", "-o", "array", "--beta", 5, 6
    for task in command(capsys, *scan, "--dry-run")["tasks"]:
        command(capsys, *task["command"][1:])
    assert "folder of runs" in command(capsys, "run", "in.toml", "-o", "array", status=2)
    assert "their input file and lists" in command(capsys, "scan", "array", status=2)
    assert command(capsys, *scan)["finished"]


def test_a_scan_that_an_earlier_release_has_hidden_can_be_recovered(curve, capsys):
    parlqcd.run("in.toml", "single")
    shutil.copytree("single", curve, dirs_exist_ok=True)
    assert "move those to a new folder" in command(capsys, "scan", curve, status=2)
    parlqcd.run(curve)
    assert "hides others" in capsys.readouterr().err
    os.renames(curve / "beta5.5", "new/beta5.5")
    assert betas("new") == [5.5]


def test_the_latest_input_counts_whatever_the_file_times(curve):
    extend(curve)
    assert betas(curve) == [5.0, 5.2, 5.5]
    parlqcd.scan(curve, beta=[5.1])
    os.utime(curve / "beta5.1/scan.json", (0, 0))
    assert betas(curve) == [5.1]


def test_files_without_a_revision_give_the_largest_scan(curve, capsys):
    extend(curve)
    for path in curve.glob("*/scan.json"):
        stored = json.loads(path.read_text())
        del stored["revision"]
        path.write_text(json.dumps(stored))
    assert betas(curve) == [5.0, 5.2, 5.5]
    assert "which input of their scan is the latest" in capsys.readouterr().err
    assert betas(curve) == [5.0, 5.2, 5.5]
    assert "latest" not in capsys.readouterr().err


def test_one_damaged_copy_is_named_and_stops_nothing(curve, capsys):
    extend(curve)
    (curve / "beta5.5/scan.json").write_text("[" * 10_000)
    assert betas(curve) == [5.0, 5.2, 5.5]
    assert "beta5.5/scan.json is damaged" in capsys.readouterr().err


def test_every_output_states_the_version(curve, capsys):
    stored = json.loads((curve / "beta5.5/scan.json").read_text())
    for fields in (
        stored,
        parlqcd.scan(curve),
        parlqcd.run("in.toml", "one"),
        parlqcd.plan("in.toml", steps=2),
    ):
        assert provenance().items() <= fields.items()
    assert signature() in capsys.readouterr().err
    for line in ("scan study/curve", "plan in.toml --steps 2"):
        assert main(line.split()) == 0
        assert signature() in capsys.readouterr().out
