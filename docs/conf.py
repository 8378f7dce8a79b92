"""The manual as a site: sphinx-build -W docs site. Its first page is the README."""

import re
from pathlib import Path
from typing import Any

from parlqcd.version import VERSION

project, release, author = "parlqcd", VERSION, "The parlqcd developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
html_theme, html_show_copyright, default_role = "furo", False, "code"
autodoc_member_order, autodoc_typehints = "bysource", "none"

#: The pages that lie at the top of the repository, where its host shows them.
_OUTSIDE = {"index": "README.md", "contributing": "CONTRIBUTING.md"}


def _read(app: Any, page: str, source: list[str]) -> None:
    if page in _OUTSIDE:
        text = (Path(__file__).parents[1] / _OUTSIDE[page]).read_text(encoding="utf-8")
        source[0] = (
            re.sub(r"\]\((?![a-z]+:|#)", "](../", text).replace("](../docs/", "](")
            + (page == "index") * source[0]
        )
    for name, file in _OUTSIDE.items():
        source[0] = source[0].replace(f"](../{file}", f"]({name}.md")


def _escape(app: Any, what: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    """Docstrings use bars for a modulus, and their examples are code."""
    text, _, example = "\n".join(lines).partition("Example:\n")
    lines[:] = [
        *text.replace("|", r"\|").splitlines(),
        *(["Example::", "", *example.splitlines()] if example else []),
    ]


def setup(app: Any) -> None:
    app.connect("source-read", _read)
    app.connect("autodoc-process-docstring", _escape, priority=0)
