"""What a command hands back, and how it is printed."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from parlqcd.version import provenance


class Status(IntEnum):
    """Exit statuses. 75 is EX_TEMPFAIL of sysexits.h, and 130 the shell's mark of Ctrl-C."""

    FINISHED = 0
    FAILED = 1
    BAD_INPUT = 2
    RUN_AGAIN = 75
    INTERRUPTED = 130


@dataclass(frozen=True)
class Report:
    """A command's result: `fields` for --json, `text` and `notes` for people. Only rank 0's is printed."""

    fields: Mapping[str, Any]
    text: str
    status: Status = Status.FINISHED
    notes: Sequence[str] = ()

    def json(self) -> str:
        """The fields, version and commit as strict JSON, in which a number that is not finite is null."""
        notes = {"notes": self.notes} if self.notes else {}
        return json.dumps(_plain({**self.fields, **notes, **provenance()}), allow_nan=False)

    def __str__(self) -> str:
        return "\n".join([self.text, *(f"note: {note}" for note in self.notes)])


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
