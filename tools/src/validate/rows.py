"""One line of the validation table."""

from dataclasses import dataclass
from math import hypot

from parlqcd.analysis.estimate import Estimate


@dataclass(frozen=True)
class Row:
    """A measurement beside its target. `passed` is None if it could not be made."""

    what: str
    found: str
    target: str
    passed: bool | None

    def __str__(self) -> str:
        verdict = {True: "yes", False: "**no**", None: "skipped"}[self.passed]
        return (
            "| "
            + " | ".join(c.replace("|", r"\|") for c in (self.what, self.found, self.target, verdict))
            + " |"
        )


HEADER = "| Check | Measured | Target | Met |\n|---|---|---|---|"


def agreement(what: str, found: Estimate | None, expected: Estimate | None) -> Row:
    """Two values that must lie within 4σ."""
    if found is None or expected is None:
        return Row(what, "no signal", "", False)
    pull = abs(found.value - expected.value) / hypot(found.error, expected.error)
    return Row(
        what,
        f"{found}, {pull:.1f}σ off",
        str(expected) if expected.error else f"{expected.value:g}",
        pull < 4,
    )


def at_most(what: str, found: float, limit: float) -> Row:
    """A value with an upper limit."""
    return Row(what, f"{found:.2g}", f"≤ {limit:g}", bool(found <= limit))


def at_least(what: str, found: float, limit: float) -> Row:
    """A value with a lower limit."""
    return Row(what, f"{found:.2f}", f"≥ {limit:g}", bool(found >= limit))
