"""Writes the commit into a wheel or a source distribution. All else is in setup.cfg."""

from pathlib import Path
from runpy import run_path

from setuptools import setup
from setuptools.command.build_py import build_py
from setuptools.command.sdist import sdist


def stamp(tree: str) -> None:
    version = run_path("parlqcd/version.py")
    file = Path(tree, "parlqcd", version["STAMP"])
    if file.exists():  # An editable installation copies nothing.
        file.unlink()  # It may be a hard link to the checkout's.
        file.write_text(f"{version['commit']() or 'unknown'}\n")


class StampedBuild(build_py):
    def run(self) -> None:
        super().run()
        stamp(self.build_lib)


class StampedSource(sdist):
    def make_release_tree(self, base_dir: str, files: list[str]) -> None:
        super().make_release_tree(base_dir, files)
        stamp(base_dir)


setup(cmdclass={"build_py": StampedBuild, "sdist": StampedSource})
