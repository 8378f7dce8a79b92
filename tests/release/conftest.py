import json
import shutil
from pathlib import Path

import pytest

HERE = Path(__file__).parent
#: Each folder was written by record.py under the release with that commit. Both call themselves 0.1.0.
FIRST, SECOND = "db54bbc", "c64cf31"
FACTS = {release: json.loads((HERE / release / "facts.json").read_text()) for release in (FIRST, SECOND)}
#: For other tests that need a stored run.
RELEASE = HERE / FIRST


def each(kind, keep=lambda release, name: True):
    """Repeat a test for each `release`, and each `name` among its facts of this kind."""
    pairs = [(release, name) for release, facts in FACTS.items() for name in facts.get(kind, ())]
    return pytest.mark.parametrize(("release", "name"), [pair for pair in pairs if keep(*pair)])


@pytest.fixture
def release():
    """For the tests that name none."""
    return FIRST


@pytest.fixture
def in_a_copy(release, tmp_path, monkeypatch):
    """Work in a copy of what the release wrote."""
    monkeypatch.chdir(shutil.copytree(HERE / release, tmp_path / "copy"))
