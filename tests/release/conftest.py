import json
import shutil
from pathlib import Path

import pytest

#: Written by record.py under the release of that name.
RELEASE = Path(__file__).parent / "db54bbc"
FACTS = json.loads((RELEASE / "facts.json").read_text())


@pytest.fixture
def in_a_copy(tmp_path, monkeypatch):
    """Work in a copy of what the release wrote."""
    monkeypatch.chdir(shutil.copytree(RELEASE, tmp_path / "copy"))
