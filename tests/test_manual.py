"""The manual's links lead somewhere, and its tutorial does what it says."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import parlqcd

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([^)]+))?\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
    is_listed = page.parent == ROOT or page.stem in ("index", "contributing")
    assert is_listed or f"(docs/{page.name})" in (ROOT / "README.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names, printed, page = {}, "", (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    for kind, block in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if kind == "sh":
            printed = subprocess.run(
                ["bash", "-ec", block], capture_output=True, text=True, check=True
            ).stdout
        elif kind == "python":
            exec(block, names)
        else:  # Other CPUs round differently, and so make another chain.
            for shown, line in zip(block.splitlines(), printed.splitlines(), strict=False):
                assert line[:18] == shown[:18]
    mu = parlqcd.analyze("first")["mu_baryon"]
    shown, error = map(float, re.search(r"mu_B/T +([\d.]+)\((\d+)\)", page).groups())
    assert abs(mu["value"] - shown) < 4 * (mu["error"] ** 2 + (error / 1000) ** 2) ** 0.5 < 0.6
    slopes = [slope["mu_baryon"] for slope in parlqcd.analyze("curve")["curves"][0]["slopes"]]
    assert 4 * slopes[0]["error"] < slopes[0]["value"] < slopes[1]["value"] < slopes[2]["value"]
    electric = names["results"]["electric"]
    assert abs(electric["value"] - 0.61) < 4 * electric["error"] < 0.02
    assert names["square"]["value"] > 4 * names["square"]["error"]
    assert {"first.png", "mu.png"} <= set(os.listdir())
