"""Arguments that several commands share. They are read as the values of an input file are."""

import argparse
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from parlqcd.errors import InputError
from parlqcd.inputs.toml_bytes import parse_value
from parlqcd.inputs.typed_values import EXTENT, STEPS, convert, home_path
from parlqcd.keys import Key
from parlqcd.report.progress import STYLES


def take_negative_values(parser: argparse.ArgumentParser) -> None:
    """Let a value begin with a minus sign, as -2..2, -1:1:0.5 and -1e-3 do.

    Before Python 3.14, argparse takes all but the plainest numbers for options, and it has no public switch.
    """
    parser._negative_number_matcher = re.compile(r"-\.?\d")


def checked(kind: Any, rules: Key) -> Callable[[str], Any]:
    """An argparse type for a value of `kind` within `rules`."""

    def read(text: str) -> Any:
        try:
            return convert("it", text, kind, rules)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error).removeprefix("it ")) from None

    return read


def extents(text: str) -> tuple[int, ...]:
    """An argparse type for 8x8x8x4."""
    return checked(tuple[int, ...], EXTENT)(text)


def path(text: str) -> Path:
    """An argparse type for a path. Shells leave the ~ of --output=~/run alone."""
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    return home_path(text)


def add_quarks(parser: "argparse._ActionsContainer") -> None:
    """The quarks to measure a gauge file with. `configurations.file_action` checks these against the file."""
    parser.add_argument("--quarks", metavar="KIND", help="wilson or staggered; --kappa and --mass imply it")
    parser.add_argument("--kappa", metavar="K", help="the hopping parameter of Wilson quarks")
    parser.add_argument("--csw", metavar="C", help="their clover coefficient; else 0")
    parser.add_argument("--mass", metavar="M", help="the mass of staggered quarks")
    parser.add_argument(
        "--flavours", "--flavors", metavar="N", help="of equal mass; else 2, or 4 if staggered"
    )
    parser.add_argument("--stout-steps", metavar="N", help="of smearing in the quarks' links; else 0")
    parser.add_argument("--stout-rho", metavar="R", help="the size of each step")


def add_gauge_file(parser: argparse.ArgumentParser, metavar: str = "FILE") -> None:
    """A configuration to read, as `file` and `lattice`."""
    parser.add_argument("file", type=path, metavar=metavar, help="a gauge file, or the folder of a run")
    parser.add_argument(
        "--lattice", type=extents, metavar="8x8x8x4", help="the extents of a file that does not give them"
    )


def add_figure(parser: argparse.ArgumentParser) -> None:
    """`plot` and `panel`, and `skip`, which the commands with panels share too."""
    parser.add_argument("--plot", type=path, metavar="FILE", help="also write a figure: .png, .pdf or .svg")
    parser.add_argument("--panel", metavar="NAME", help="draw only this panel, such as plaquette")
    parser.add_argument(
        "--skip",
        type=checked(int, STEPS),
        default=0,
        metavar="N",
        help="leave out the first N measured steps",
    )


def add_input(parser: argparse.ArgumentParser, resumes: bool = False) -> None:
    """An input file to simulate, as `input`, `set` and `progress`."""
    text = "see `parlqcd example`" + "; to resume, the folder alone will do" * resumes
    parser.add_argument("input", type=path, nargs="?" if resumes else None, metavar="IN.toml", help=text)
    parser.add_argument(
        "--set",
        type=_override,
        action="append",
        default=[],
        metavar="SECTION.KEY=VALUE",
        help="change a key of the input; may be repeated",
    )
    parser.add_argument(
        "--progress", choices=STYLES, default="auto", help="auto: a bar on a terminal, and lines otherwise"
    )


def _override(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected SECTION.KEY=VALUE, such as run.steps=2000, not {text!r}")
    parsed = parse_value(value)
    if name.strip().lower() == "run.start" and not isinstance(parsed, str):  # A file may be named 1200.
        parsed = value.strip()
    return name.strip(), parsed
