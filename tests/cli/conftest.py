import pytest

from tests.cli.runs import INPUT
from tests.processes import call_json


@pytest.fixture(scope="session")
def input_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("input") / "in put.toml"
    path.write_text(INPUT)
    return path


@pytest.fixture(scope="session")
def finished(input_file, tmp_path_factory):
    """The folder of an undisturbed run on one rank. Tests that change it work on a copy."""
    folder = tmp_path_factory.mktemp("finished") / "run"
    assert call_json("run", input_file, "--output", folder)["finished"]
    return folder


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "my run"
