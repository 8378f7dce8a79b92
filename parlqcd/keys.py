"""How a field of a parameter dataclass declares itself as a key of the input file."""

from dataclasses import MISSING, dataclass, field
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


def key(default: Any = MISSING, **rules: Any) -> Any:
    """A dataclass field with the `Key` given by `rules`. A default of None means "tuned or derived"."""
    return field(default=default, metadata={"key": Key(**rules)})
