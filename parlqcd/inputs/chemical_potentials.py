"""The values of μ_B/T, or of β, that a user asks for."""

import re
from collections.abc import Iterable
from math import floor
from typing import Any

from parlqcd.errors import InputError
from parlqcd.inputs.typed_values import convert, plain
from parlqcd.keys import Key

_MU = Key(minimum=-1000, maximum=1000)
_DEFAULT_STEPS, _MOST_STEPS, _MOST_VALUES = 10, 1000, 10_000


def chemical_potentials(given: Any) -> list[float]:
    """Values of μ_B/T, as `listed_values` reads them."""
    return listed_values("mu", given, _MU)


def listed_values(name: str, given: Any, rules: Key, most: int = _MOST_VALUES) -> list[float]:
    """From a number, a range FIRST:LAST:STEP, FIRST:LAST or FIRST..LAST, or a list of these."""
    given, values = plain(given, name), list[float]()
    for entry in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        values += _values(name, entry, rules)
        if len(values) > most:
            raise InputError(f"{name} has more than {most} values")
    if not values:
        raise InputError(f"{name} needs at least one value")
    return values


def _values(name: str, entry: Any, rules: Key) -> list[float]:
    parts = re.split(r":|\.\.", str(entry))
    numbers = [convert(name, part, float, rules if place < 2 else _MU) for place, part in enumerate(parts)]
    if len(numbers) == 1:
        return numbers
    first, last, *rest = numbers
    step = rest[0] if rest else (last - first) / _DEFAULT_STEPS
    if len(rest) > 1 or step == 0 or not 0 <= (last - first) / step <= _MOST_STEPS:
        raise InputError(
            f"a range of {name} is FIRST:LAST:STEP, such as 0:3:0.5, in up to {_MOST_STEPS} steps, "
            f"not {entry}"
        )
    return [round(first + i * step, 12) for i in range(floor((last - first) / step + 1e-9) + 1)]
