"""How a field of a parameter dataclass declares itself as a key of the input file."""

from dataclasses import MISSING, Field, dataclass, field
from typing import Any


@dataclass(frozen=True)
class Key:
    """What the input file's reader needs to know beyond the field's type."""

    above: float | None = None
    minimum: float | None = None
    below: float | None = None
    maximum: float | None = None
    #: False if the chain does not depend on the key, so that a resumed run may change it.
    fixed: bool = True
    #: Another name that inputs may use. It is the one under which runs store the key.
    alias: str | None = None


def key(default: Any = MISSING, **rules: Any) -> Any:
    """A dataclass field with the `Key` given by `rules`. A default of None means "tuned or derived"."""
    return field(default=default, metadata={"key": Key(**rules)})


def stored_name(declared: Field[Any]) -> str:
    """The name of a key in a run's stored input, and in the `physics` of its results."""
    return declared.metadata["key"].alias or declared.name
