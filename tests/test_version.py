"""The commit is that of parlqcd itself, or unknown."""

import shutil
import subprocess
import tarfile
from pathlib import Path

import h5py
import numpy as np
import pytest

import parlqcd
from parlqcd.io.formats import FORMATS
from parlqcd.io.measured import Measured, write_measured
from parlqcd.version import STAMP, VERSION, commit, commit_of, provenance, signature, spell_version

CHECKOUT = Path(__file__).resolve().parents[1]
pytestmark = pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")


def git(folder, *words):
    settings = "-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"
    done = subprocess.run(["git", *settings, *words], cwd=folder, capture_output=True, text=True, check=True)
    return done.stdout.strip()


def repository(folder, name, package="parlqcd"):
    """A project with a copy of our package in it. Returns that, and the commit."""
    (folder / package).mkdir(parents=True)
    (folder / package / STAMP).write_text("$Format:%H$\n")
    (folder / package / "code.py").touch()
    (folder / "setup.cfg").write_text(f"[metadata]\nname = {name}\n")
    for words in (["init"], ["add", "."], ["commit", "--message", name]):
        git(folder, *words)
    return folder / package, git(folder, "rev-parse", "HEAD")[:7]


@pytest.mark.parametrize("changed", ["code.py", "new.py"])
def test_a_checkout_is_marked_once_the_package_differs(changed, tmp_path):
    package, head = repository(tmp_path, "parlqcd")
    (tmp_path / "in.toml").touch()
    assert commit_of(package) == head
    (package / changed).write_text("beta = 6\n")
    assert commit_of(package) == f"{head}-modified"


@pytest.mark.parametrize("place", ["parlqcd", ".venv/lib/site-packages/parlqcd"])
def test_another_repository_lends_no_commit(place, tmp_path):
    package, _ = repository(tmp_path, "thesis", place)
    assert commit_of(package) is None
    (package / STAMP).write_text("1a2b3c4-modified\n")
    assert commit_of(package) == "1a2b3c4-modified"


def test_the_environment_cannot_point_to_another_repository(tmp_path, monkeypatch):
    (package, head), (other, _) = (repository(tmp_path / name, name) for name in ("parlqcd", "thesis"))
    monkeypatch.setenv("GIT_DIR", str(other.parent / ".git"))
    monkeypatch.setenv("GIT_INDEX_FILE", str(other.parent / ".git/index"))
    assert commit_of(package) == head


def test_without_git_a_checkout_has_only_its_version(tmp_path, monkeypatch):
    package, _ = repository(tmp_path, "parlqcd")
    monkeypatch.setenv("PATH", str(tmp_path))
    assert spell_version(VERSION, commit_of(package)) == f"parlqcd {VERSION}"


@pytest.mark.skipif(not (CHECKOUT / ".gitattributes").exists(), reason="this is no git checkout")
def test_an_archive_knows_its_commit(tmp_path):
    package, head = repository(tmp_path / "source", "parlqcd")
    shutil.copy(CHECKOUT / ".gitattributes", package.parent)
    git(package.parent, "archive", "--worktree-attributes", "--output", tmp_path / "source.tar", "HEAD")
    with tarfile.open(tmp_path / "source.tar") as archive:
        (tmp_path / STAMP).write_bytes(archive.extractfile(f"parlqcd/{STAMP}").read())
    assert commit_of(tmp_path) == head


@pytest.mark.parametrize("format", FORMATS)
def test_what_a_run_saves_states_its_origin(format, tmp_path):
    run = {"algorithm": "quenched", "thermalization": 0, "steps": 1, "save_every": 1, "save_format": format}
    tables = {"lattice": {"size": [2, 2, 2, 4]}, "action": {"beta": 5.2}, "run": run}
    parlqcd.run(tables, tmp_path, progress="none")
    files = sorted(tmp_path.glob("configurations/*"))
    assert signature().encode() in files[-1].read_bytes()
    for path in (tmp_path, files[0]):
        assert provenance().items() <= parlqcd.read_configuration(path).metadata.items()
    write_measured(tmp_path / "measured.h5", Measured({}, [], np.empty(0)))
    for name in ("checkpoint.h5", "measured.h5"):
        with h5py.File(tmp_path / name, locking=False) as file:
            assert (file.attrs["version"], file.attrs["commit"]) == (VERSION, commit() or "")


def test_the_citation_has_this_version():
    assert f"\nversion: {VERSION}\n" in (CHECKOUT / "CITATION.cff").read_text()
