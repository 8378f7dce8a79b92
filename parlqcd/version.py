"""The version and the commit, which every output carries. It imports nothing else of the package."""

import os
import re
import subprocess
from functools import cache
from pathlib import Path

VERSION = "0.2.0"
#: In the package's folder. A build writes the commit into it (see setup.py), and so does `git archive`.
STAMP = "commit.txt"
_DIGITS, _GIT_SECONDS = 7, 5


@cache
def commit() -> str | None:
    """Such as "1a2b3c4", or "1a2b3c4-modified" if the package differs from it, or None if it is not known.

    In a checkout the first call runs git, so call it only on the rank that writes.
    """
    return commit_of(Path(__file__).resolve().parent)


def provenance() -> dict[str, str | None]:
    """The fields `version` and `commit`, for JSON."""
    return {"version": VERSION, "commit": commit()}


def signature() -> str:
    """This program in words, such as "parlqcd 0.2.0 (commit 1a2b3c4)"."""
    return spell_version(VERSION, commit())


def spell_version(version: str, commit: str | None) -> str:
    """Any version of the program in words."""
    return f"parlqcd {version} (commit {commit})" if commit else f"parlqcd {version}"


def commit_of(package: Path) -> str | None:
    """The commit of the package in this folder."""
    if (package.parent / ".git").exists() and "\nname = parlqcd\n" in _text(package.parent / "setup.cfg"):
        return _checked_out(package)
    stamp = re.fullmatch(r"([0-9a-f]{7,})(-modified)?\s*", _text(package / STAMP))
    return stamp[1][:_DIGITS] + (stamp[2] or "") if stamp else None


def _checked_out(package: Path) -> str | None:
    # With the repository named, git looks for no other. Without locks, many jobs may ask at once.
    git = ["git", "--no-optional-locks", "--git-dir=.git", "--work-tree=."]
    status = ["status", "--porcelain=v2", "--branch", "--untracked-files=normal", "--", package.name]
    try:
        answer = subprocess.run(
            git + status,
            cwd=package.parent,
            env={name: value for name, value in os.environ.items() if not name.startswith("GIT_")},
            stdin=subprocess.DEVNULL,  # That of rank 0 may hold the input file.
            capture_output=True,
            timeout=_GIT_SECONDS,
            check=True,
        ).stdout
    except (OSError, subprocess.SubprocessError):
        return None
    if not (head := re.search(rb"^# branch\.oid ([0-9a-f]+)$", answer, re.MULTILINE)):
        return None
    modified = any(not line.startswith(b"#") for line in answer.splitlines())
    return head[1].decode()[:_DIGITS] + "-modified" * modified


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
