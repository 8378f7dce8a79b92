"""A value as someone typed it becomes one of the type and range that its key asks for."""

import json
import math
import operator
import os
import re
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from numbers import Integral, Real
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

from parlqcd.errors import InputError
from parlqcd.keys import Key

EXTENT = Key(minimum=1, maximum=100_000)
SEED = Key(minimum=0, maximum=2**63)
STEPS = Key(minimum=0, maximum=10**12)
PathLike = str | os.PathLike[str]
#: Of one input: the levels of its tables and lists, and all their entries.
DEEPEST, MOST_VALUES = 8, 100_000
_LONGEST_NAME, _LONGEST_TEXT = 100, 100_000


def convert(name: str, value: Any, kind: Any, rules: Key) -> Any:
    """`value` as a `kind`: int, float, bool, str, a Literal, reals or four extents, perhaps with `| None`."""
    value = plain(value, name)
    if get_origin(kind) in (Union, UnionType):
        if is_auto(value):
            return None
        (kind,) = (option for option in get_args(kind) if option is not NoneType)
    if get_origin(kind) is Literal:
        return choice(name, value, get_args(kind))
    if get_origin(kind) is tuple:
        return (_reals if float in get_args(kind) else _extents)(name, value, rules)
    if kind is bool:
        return _switch(name, value)
    if kind is str:
        return _text(name, value)
    number = {int: _whole, float: _real}[kind](name, value)
    _check_range(name, number, rules)
    return number


def is_auto(value: Any) -> bool:
    """Whether a value leaves the choice to the program."""
    return value is None or _word(value) == "auto"


def choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    """The one of `choices` that `value` is, in any letter case."""
    if _word(value) not in choices:
        *others, last = map(show, choices)
        raise _wrong(name, f"{', '.join(others)} or {last}" if others else last, value)
    return _word(value)


def plain(value: Any, name: str = "the input") -> Any:
    """Numpy's numbers and arrays, and ranges, as Python's numbers and lists. All input is bounded here."""
    left = MOST_VALUES

    def walk(part: Any, place: str, depth: int) -> Any:
        nonlocal left
        if (left := left - 1) < 0:
            raise InputError(f"{place} is too long: an input has at most {MOST_VALUES} values")
        if depth > DEEPEST:
            raise InputError(f"{place} has more than {DEEPEST} levels of tables or lists")
        if isinstance(part, Mapping):
            if any(len(str(key)) > _LONGEST_NAME for key in part):
                raise InputError(f"{place} has a name of more than {_LONGEST_NAME} characters")
            within = f"{place}." if depth else ""
            return {key: walk(item, f"{within}{key}", depth + 1) for key, item in part.items()}
        if isinstance(part, list | tuple | range) or getattr(part, "ndim", None):
            return [walk(item, place, depth + 1) for item in part]
        if isinstance(part, str) and len(part) > _LONGEST_TEXT:
            raise InputError(f"{place} is a text of more than {_LONGEST_TEXT} characters")
        if isinstance(part, int) and abs(part) > sys.float_info.max:
            raise InputError(f"{place} is a number of more than 308 digits")
        if hasattr(part, "dtype") and part.dtype.kind == "f":
            return float(str(part))  # By way of its own digits, so that a 32-bit 0.158 stays 0.158.
        return part.tolist() if hasattr(part, "tolist") else part

    return walk(value, name, 0)


def home_path(path: PathLike) -> Path:
    """The path with ~ expanded. Unlike Path.expanduser, this leaves an unknown ~user alone."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a path is needed, not {show(path)}")
    return Path(os.path.expanduser(path))


def home_paths(*given: PathLike | Iterable[PathLike]) -> list[Path]:
    """The paths that are given one by one, or in lists."""
    lists = (one if isinstance(one, Iterable) and not isinstance(one, str) else [one] for one in given)
    if not (paths := [home_path(path) for listed in lists for path in listed]):
        raise InputError("no folder is given")
    return paths


def optional_path(path: PathLike | None) -> Path | None:
    """The same for a file that need not be given."""
    return None if path is None else home_path(path)


def show(value: Any) -> str:
    """A value as an input file would spell it."""
    if value is None:
        return "unset"
    if isinstance(value, float):
        return str(value)
    text = json.dumps(value, ensure_ascii=False, default=str, skipkeys=True)
    return text if len(text) <= 80 else text[:77] + "..."


def _wrong(name: str, wanted: str, value: Any) -> InputError:
    return InputError(f"{name} must be {wanted}, not {show(value)}")


def _word(value: Any) -> str:
    return value.strip().lower() if isinstance(value, str) else ""


def _switch(name: str, value: Any) -> bool:
    if isinstance(value, bool):
        return value
    if _word(value) not in ("true", "yes", "on", "false", "no", "off"):
        raise _wrong(name, "true or false", value)
    return _word(value) in ("true", "yes", "on")


def _text(name: str, value: Any) -> str:
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str) or not text.strip() or "\0" in text:
        raise _wrong(name, "a text in quotes", value)
    return text


def _decimal(name: str, value: Any, wanted: str) -> Decimal:
    """Decimal holds both a 63-bit seed and 1e4 exactly."""
    if isinstance(value, str | Real) and not isinstance(value, bool):
        with suppress(InvalidOperation):
            number = Decimal(int(value) if isinstance(value, Integral) else str(value).replace("−", "-"))
            if number.is_finite() and math.isfinite(number):
                return number
    hint = " (with a decimal point, and no commas)" if re.fullmatch(r"-?[\d.]+,[\d,.]+", _word(value)) else ""
    raise _wrong(name, wanted + hint, value)


def _real(name: str, value: Any) -> float:
    return float(_decimal(name, value, "a finite number"))


def _whole(name: str, value: Any) -> int:
    number = _decimal(name, value, "a whole number")
    if number != number.to_integral_value():
        raise _wrong(name, "a whole number", value)
    return int(number)


def _reals(name: str, value: Any, rules: Key) -> tuple[float, ...]:
    if not isinstance(value, list):
        raise _wrong(name, "a list of numbers, as [0.4, 1.2]", value)
    return tuple(convert(f"each of {name}", number, float, rules) for number in value)


def _extents(name: str, value: Any, rules: Key) -> tuple[int, ...]:
    parts = re.split(r"\s*[x×*,]\s*|\s+", _word(value).strip("()[] ")) if isinstance(value, str) else value
    if not isinstance(parts, list | tuple) or len(parts) != 4:
        raise _wrong(name, "four numbers in the order x, y, z, t, as [8, 8, 8, 4] or 8x8x8x4", value)
    return tuple(convert(f"{name} in {axis}", n, int, rules) for axis, n in zip("xyzt", parts, strict=True))


def _check_range(name: str, number: float, rules: Key) -> None:
    bounds = [
        ("above", rules.above, operator.gt),
        ("at least", rules.minimum, operator.ge),
        ("below", rules.below, operator.lt),
        ("at most", rules.maximum, operator.le),
    ]
    given = [(words, bound, holds) for words, bound, holds in bounds if bound is not None]
    if not all(holds(number, bound) for _, bound, holds in given):
        raise _wrong(name, " and ".join(f"{words} {bound}" for words, bound, _ in given), number)
