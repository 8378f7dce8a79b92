"""Every path that the file system allows works, and a broken link is called one."""

import os
import shlex
import shutil

import pytest

from parlqcd.cli.main import main
from parlqcd.io.store import NEWEST, PREVIOUS, read_run
from tests.processes import call

INPUT = """\
lattice.size = [2, 2, 2, 4]
action.beta = 5.2
run = {algorithm = "quenched", thermalization = 1, steps = 2}
"""
ODD = os.fsdecode(b"k\xe4se $\\x$ [*]")


@pytest.fixture
def parlqcd(tmp_path, monkeypatch, capfdbinary):
    """Calls the command in a folder that has `in.toml` and the run `a`, and returns all that it says."""

    def command(*words, status=0):
        found = main(words)
        said = os.fsdecode(b"".join(capfdbinary.readouterr()))
        assert found == status, said
        return said

    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.toml").write_text(INPUT)
    command("run", "in.toml", "-o", "a")
    return command


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("name", [ODD, "1200", "n" * 248], ids=["odd", "number", "long"])
def test_any_name_works_in_and_out(parlqcd, name):
    shutil.copy("in.toml", f"{name}.toml")
    parlqcd("convert", "a", name, "--format", "milc")
    parlqcd("run", f"{name}.toml", "-o", f"{name}.run", "--set", f"run.start={name}")
    assert read_run(f"{name}.run").input["run"]["start"] == os.path.abspath(name)
    parlqcd("analyze", "a", f"{name}.run", "--csv", f"{name}.csv")
    if name == ODD:
        parlqcd("analyze", f"{name}.run", "--plot", f"{name}.svg", "--report", f"{name}.html")


def test_a_dry_run_prints_paths_that_a_shell_can_use(tmp_path):
    (tmp_path / "in.toml").write_text(INPUT)
    words = ["scan", "in.toml", "-o", ODD, "--beta", "5", "--set", f"run.start={ODD}", "--dry-run"]
    printed = shlex.split(call(*words, cwd=tmp_path, errors="surrogateescape").stdout)
    assert printed[4] == f"{ODD}/beta5.0"


@pytest.mark.parametrize(
    ("command", "status"),
    [
        ("run in.toml -o link", 1),
        ("run in.toml -o link/below", 1),
        ("run link -o b", 2),
        ("run in.toml -o b --set run.start=link", 2),
        ("scan in.toml -o link --beta 5", 1),
        ("inspect link", 2),
        ("convert a link --format nersc", 1),
        ("analyze link", 2),
        ("analyze .", 0),
        ("analyze a --csv link", 2),
        ("analyze a --plot link/p.png", 2),
        ("reweight link --method fugacity --mu 0", 2),
        ("reweight files --method fugacity --mu 0 --kappa 0.1", 2),
    ],
)
def test_a_broken_link_is_named(parlqcd, command, status):
    os.mkdir("files")
    for name in ("link", "files/1"):
        os.symlink("/purged/run", name)
    parlqcd("convert", "a", "files/2.nersc")
    assert "is a broken link to /purged/run" in parlqcd(*command.split(), status=status)


def test_purged_checkpoints_do_not_restart_the_run(parlqcd):
    for name in (NEWEST, PREVIOUS):
        os.unlink(f"a/{name}")
    os.symlink("purged", f"a/{PREVIOUS}")
    assert "broken link to purged" in parlqcd("run", "in.toml", "-o", "a", status=2)


@pytest.mark.parametrize(("name", "format"), [("U.hdf5", "hdf5"), ("U.H5", "hdf5"), ("U.lime", "ildg")])
def test_convert_knows_the_usual_suffixes(parlqcd, name, format):
    assert f": {format}," in parlqcd("convert", "a", name)


def test_a_missing_checksum_is_noted_by_every_reader(parlqcd):
    parlqcd("convert", "a", "U.openqcd")
    for command in (
        "inspect U.openqcd",
        "convert U.openqcd V.h5",
        "run in.toml -o b --set run.start=U.openqcd",
    ):
        assert "has no checksum" in parlqcd(*command.split())
