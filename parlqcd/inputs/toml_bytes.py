"""From the bytes of an input file, as any editor saves them, to nested tables."""

import codecs
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from parlqcd.errors import InputError
from parlqcd.inputs.typed_values import DEEPEST
from parlqcd.io.paths import cause_of

LARGEST_FILE = 2**20

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNQUOTED = re.compile(r"""^([ \t]*[\w.-]+[ \t]*=[ \t]*)([^\s"'\[{#][^#\n]*)""", re.MULTILINE)
_TEXT_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?|'''
    r"""'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+""",
    re.DOTALL,
)
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{DEEPEST}}}")


def read_text(path: Path) -> str:
    """The text of an input file, with Unix line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"cannot read the input file {path}: {cause_of(error, path)}") from None
    text = decode(data)
    if len(data) > LARGEST_FILE or "\0" in text:
        raise InputError(
            f"{path} is not an input file, which is a text of up to 1 MiB: see `parlqcd example`"
        )
    return text


def decode(data: bytes) -> str:
    """Bytes of an unknown code page become U+FFFD, which does no harm in a comment."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) / 4:
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    text = data.decode(encoding, errors="replace").replace("\ufeff", "").rstrip("\x1a")
    return re.sub(r"(\r+)(\n?)", lambda ends: ends[2] or "\n" * len(ends[1]), text)


def parse(text: str) -> dict[str, Any]:
    """TOML, in which a word such as 8x8x8x4 or hnmc may go without quotes."""
    text = "\n".join(map(_plain_spaces, text.split("\n")))
    try:
        return _loads(_UNQUOTED.sub(_quote, text))
    except ValueError as error:
        raise InputError(_explain(str(error), text)) from None


def parse_value(text: str) -> Any:
    """One value, read as TOML or else as a string."""
    try:
        (value,) = _loads(f"value = {text}").values()
    except ValueError:
        return text.strip()
    return value


def _loads(text: str) -> dict[str, Any]:
    """tomllib takes time and memory that grow as the square of the number of parts in a.b.c."""
    bare = _TEXT_OR_COMMENT.sub(lambda found: "x" + "\n" * found[0].count("\n"), text)
    if deep := _DEEP_KEY.search(bare):
        line = bare.count("\n", 0, deep.start()) + 1
        raise ValueError(f"a key has more than {DEEPEST} parts (at line {line}, column 1)")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError(f"it has more than {DEEPEST} levels of tables or lists") from None


def _plain_spaces(line: str) -> str:
    """Text copied from a web page has no-break spaces. Within quotes they may be part of a path."""
    return re.sub(r"""("[^"]*"|'[^']*')|[^\S\t ]|\u200b""", lambda match: match[1] or " ", line)


def _quote(assignment: re.Match[str]) -> str:
    value = parse_value(assignment[2])
    return assignment[1] + json.dumps(value, ensure_ascii=False) if isinstance(value, str) else assignment[0]


def _explain(complaint: str, text: str) -> str:
    lines = text.rstrip().split("\n")
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", complaint)
    if not place:
        return f"not valid TOML: {complaint}"
    number = min(int(place[1] or len(lines)), len(lines))
    line = lines[number - 1].strip()
    if "overwrite" in complaint or "twice" in complaint:
        cause = "this is given twice"
    elif "\\" in line:
        cause = "write a path with forward slashes, or in 'single quotes'"
    elif line.startswith((";", "//", "!", "%")):
        cause = "a comment starts with #"
    elif "=" not in line and not line.startswith("["):
        cause = "expected `key = value`, a [section] or a # comment"
    else:
        cause = f"not valid TOML ({complaint[: place.start()].lower()})"
    return f"line {number}, `{line[:80]}`: {cause}"
