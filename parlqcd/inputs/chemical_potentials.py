"""The values of μ_B/T that a user asks for."""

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
    """From a number, a range FIRST:LAST:STEP, FIRST:LAST or FIRST..LAST, or a list of these."""
    given, values = plain(given, "mu"), list[float]()
    for entry in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        values += _values(entry)
        if len(values) > _MOST_VALUES:
            raise InputError(f"mu has more than {_MOST_VALUES} values")
    if not values:
        raise InputError("mu needs at least one value")
    return values


def _values(entry: Any) -> list[float]:
    numbers = [convert("mu", part, float, _MU) for part in re.split(r":|\.\.", str(entry))]
    if len(numbers) == 1:
        return numbers
    first, last, *rest = numbers
    step = rest[0] if rest else (last - first) / _DEFAULT_STEPS
    if len(rest) > 1 or step == 0 or not 0 <= (last - first) / step <= _MOST_STEPS:
        raise InputError(
            f"a range of mu is FIRST:LAST:STEP, such as 0:3:0.5, in up to {_MOST_STEPS} steps, not {entry}"
        )
    return [round(first + i * step, 12) for i in range(floor((last - first) / step + 1e-9) + 1)]
