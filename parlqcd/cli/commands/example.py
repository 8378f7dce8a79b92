"""`parlqcd example`: a commented input file."""

import argparse
from importlib.resources import files

from parlqcd.cli.output import Report

FOLDER = files("parlqcd.cli") / "examples"


def names() -> list[str]:
    """The examples that there are."""
    return sorted(file.name.removesuffix(".toml") for file in FOLDER.iterdir() if file.name.endswith(".toml"))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", nargs="?", default="hnmc", type=str.lower, choices=names(), help="default: hnmc"
    )


def execute(arguments: argparse.Namespace) -> Report:
    text = (FOLDER / f"{arguments.name}.toml").read_text(encoding="utf-8")
    return Report({"name": arguments.name, "input": text, "examples": names()}, text.rstrip())
