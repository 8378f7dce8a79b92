"""The package as users get it: from a wheel or a git URL, and used outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path
from zipfile import ZipFile

import pytest

from tests.processes import TIMEOUT

CHECKOUT = Path(__file__).resolve().parents[1]
PIP = (sys.executable, "-m", "pip", "--disable-pip-version-check")
TINY = ("--set=lattice.size=2x2x2x4", "--set=run.thermalization=2", "--set=run.steps=3")


def output_of(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A repository of the checkout's present files, so that building leaves nothing in the checkout."""
    if not (CHECKOUT / ".git").exists():
        pytest.skip("this is no git checkout")
    copy = tmp_path_factory.mktemp("repository")
    listing = output_of("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=CHECKOUT)
    for name in listing.split("\0"):
        if (CHECKOUT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, copy / name)
    git = ("git", "-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false")
    for arguments in (["init"], ["add", "."], ["commit", "--message", "Copy the checkout"]):
        output_of(*git, *arguments, cwd=copy)
    return copy


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    """It is built from the source distribution, which lies beside it."""
    folder = tmp_path_factory.mktemp("wheel")
    output_of(sys.executable, "-m", "build", "--outdir", folder, repository, cwd=folder)
    (wheel,) = folder.glob("*.whl")
    return wheel


@pytest.fixture
def git_url(repository):
    return f"git+{repository.as_uri()}"


@pytest.mark.slow
def test_the_wheel_holds_the_whole_package_and_nothing_else(repository, wheel):
    files = (path for path in (repository / "parlqcd").rglob("*") if path.is_file())
    with ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert packed == {str(path.relative_to(repository)) for path in files}


def test_the_wheel_knows_its_commit_and_the_checkout_is_untouched(repository, wheel):
    with ZipFile(wheel) as archive:
        stamp = archive.read("parlqcd/commit.txt").decode()
    assert stamp == output_of("git", "rev-parse", "HEAD", cwd=repository)[:7] + "\n"
    assert output_of("git", "status", "--porcelain", cwd=repository) == ""


def test_the_source_distribution_holds_the_tests_with_their_data_and_the_tools(repository, wheel):
    (path,) = wheel.parent.glob("*.tar.gz")
    with tarfile.open(path) as archive:
        packed = {name.partition("/")[2] for name in archive.getnames()}
    tracked = output_of("git", "ls-files", "-z", cwd=repository).split("\0")
    assert {name for name in tracked if not name.startswith(".")} <= packed


@pytest.mark.parametrize("source", ["wheel", pytest.param("git_url", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_an_installed_copy_runs_the_example(source, repository, request, tmp_path):
    # The dependencies are those of the present environment, whose own parlqcd PYTHONPATH hides.
    site = tmp_path / "site"
    output_of(*PIP, "install", "--no-deps", "--target", site, request.getfixturevalue(source))
    there = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    origin = output_of(sys.executable, "-c", "import parlqcd; print(parlqcd.__file__)", **there)
    assert Path(origin.strip()).is_relative_to(site)

    parlqcd = site / "bin" / "parlqcd"
    (tmp_path / "in.toml").write_text(output_of(parlqcd, "example", **there))
    output_of(parlqcd, "run", "in.toml", "--output", "first", *TINY, **there)
    summary = json.loads(output_of(parlqcd, "analyze", "first", "--json", **there))
    assert summary["steps"] == 3
    assert "phase" in summary
    assert summary["commit"] == output_of("git", "rev-parse", "HEAD", cwd=repository)[:7]
