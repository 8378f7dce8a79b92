"""Which version of parlqcd made which steps of a run."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from parlqcd.version import VERSION, commit, spell_version

#: The commits of the two releases that call themselves 0.1.0. The first one's noisy weights can be biased.
FIRST_RELEASE, SECOND_RELEASE = "db54bbc", "c64cf31"


class Maker(NamedTuple):
    """It went on from the maker before it until the run had `steps`, thermalization included."""

    version: str
    commit: str | None
    steps: int

    def __str__(self) -> str:
        return spell_version(self.version, self.commit)


def continued(makers: Sequence[Maker], steps: int) -> list[Maker]:
    """The makers of a run that this program has brought to so many steps."""
    if makers and makers[-1].steps >= steps:
        return list(makers)
    latest = Maker(VERSION, commit(), steps)
    is_same = bool(makers) and makers[-1]._replace(steps=steps) == latest
    return [*(makers[:-1] if is_same else makers), latest]


def inferred(version: str, state: Mapping[str, Any], history: Mapping[str, np.ndarray]) -> list[Maker]:
    """The makers of a run that either 0.1.0 saved last, neither of which recorded them.

    Only the second has a `weight_version`, and the column `modes` beside the weight of a projection.
    """
    steps = len(next(iter(history.values()), ()))
    if "weight_version" not in state:
        return [Maker(version, FIRST_RELEASE, steps)]
    makers = [Maker(version, SECOND_RELEASE, steps)]
    if "floor" in history:
        older = np.flatnonzero(np.isfinite(history["floor"]) & np.isnan(history.get("modes", np.nan)))
        if len(older):
            first = Maker(version, FIRST_RELEASE, int(older[-1]) + 1)
            return [first] if first.steps == steps else [first, *makers]
    return makers
