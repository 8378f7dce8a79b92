"""One ensemble on a curve, and how far its results can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

from parlqcd.analysis import branch_point, health
from parlqcd.analysis.centre_sectors import wrong_sector
from parlqcd.analysis.phase_averages import IMPRECISE
from parlqcd.analysis.replicas import Replica
from parlqcd.analysis.slopes import FLOORED, HELD, SPLIT, STUCK
from parlqcd.analysis.summary import Summary
from parlqcd.columns import OWN


class Trust(Enum):
    """A result is clear, or comes from a run with a warning, or has an error that cannot be believed."""

    CLEAR, DOUBTFUL, UNSOUND = auto(), auto(), auto()


@dataclass(frozen=True)
class Point:
    """The merged `replicas` of one ensemble. `baryon_number` is None without a projection."""

    baryon_number: int | None
    replicas: Sequence[Replica]
    summary: Summary
    #: Why the way in which a window's chain has moved rules out its errors, if it does.
    window_flaw: str = ""

    @property
    def own_names(self) -> set[str]:
        """The user's observables that its runs have measured."""
        return {
            name.removeprefix(OWN) for run in self.replicas for name in run.history if name.startswith(OWN)
        }

    @property
    def doubtful(self) -> bool:
        """Whether it has a warning about its chains, and not only about one occasional measurement."""
        return not all(text.startswith(health.ON_MEASUREMENTS) for text in self.summary.warnings)

    @property
    def unsettled(self) -> bool:
        """Whether it is doubtful for another reason than a branch point, which no number of steps removes."""
        harmless = (*health.ON_MEASUREMENTS, branch_point.HEADING)
        return not all(text.startswith(harmless) for text in self.summary.warnings)

    @property
    def flaw(self) -> str:
        """Why none of its errors can be believed, if that is so."""
        flaws = {
            STUCK: any(health.is_stuck(replica.measured) for replica in self.replicas),
            FLOORED: self._warns(f"R_B {IMPRECISE}"),
            HELD: any(
                any(wrong_sector(run.centre_weights)) for run in self.replicas if run.centre and run.stored
            ),
            self.window_flaw: bool(self.window_flaw),
            SPLIT: self._warns("replicas disagree"),
        }
        return next((flaw for flaw, found in flaws.items() if found), "")

    @property
    def trust(self) -> Trust:
        """In the averages at its own B."""
        if self.flaw:
            return Trust.UNSOUND
        return Trust.DOUBTFUL if self.summary.warnings else Trust.CLEAR

    def _warns(self, beginning: str) -> bool:
        return any(text.startswith(beginning) for text in self.summary.warnings)
