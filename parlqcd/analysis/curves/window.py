"""How the chains of a window have spent their time, and how far that lets their curve be trusted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from parlqcd.analysis.phase_averages import TRY_A_WINDOW, History
from parlqcd.analysis.replicas import Replica
from parlqcd.analysis.summary import Summary
from parlqcd.columns import WINDOW
from parlqcd.sampling.round_trips import crossings

#: A baryon number is neglected if it has less than this part of an even share.
_NEGLECTED = 0.2
#: With fewer round trips the errors are rough, and with fewer than the second they cannot be believed.
_ROUND_TRIPS, _FEWEST_ROUND_TRIPS = 10, 3
#: The most that `projection.slopes` takes.
_STEEPEST = 100


def shares_of(history: History, column: str = "phase") -> np.ndarray:
    """[step, B]: each B's part of the chain's weight. For "ratio_up", that of B + 1 with the v of B."""
    return np.abs(history[WINDOW + column]) / np.abs(history[WINDOW + "phase"]).sum(axis=1, keepdims=True)


def within(window: range, summary: Summary, baryons: int | None) -> Summary:
    """The summary of one B. The last needs no warning that its μ_B/T is withheld: nobody asked for B + 1."""
    unasked = ("no signal: Z_{B+1}",) if baryons == window[-1] else ()
    warnings = (text.removesuffix(TRY_A_WINDOW) for text in summary.warnings if not text.startswith(unasked))
    return replace(summary, warnings=list(warnings))


@dataclass(frozen=True)
class Travels:
    """Those of the `chains` through a window of `baryon_numbers`, in their measured steps."""

    baryon_numbers: range
    chains: Sequence[Replica]

    @cached_property
    def shares(self) -> np.ndarray:
        """Each B's share of the time."""
        return self._time_at("phase")

    @cached_property
    def round_trips(self) -> float:
        """From one end to the other and back. A single crossing is half of one."""
        return sum(crossings(shares_of(steps), steps["plaquette"]) for steps in self._measured) / 2

    @property
    def round_trips_an_hour(self) -> float | None:
        """Of one chain, on the ranks that it had."""
        seconds = sum(float(steps["seconds"].sum()) for steps in self._measured)
        return 3600 * self.round_trips / seconds if seconds else None

    @property
    def neglected(self) -> list[int]:
        """The baryon numbers that have had too little time."""
        least = _NEGLECTED / len(self.baryon_numbers)
        return [
            baryons for baryons, share in zip(self.baryon_numbers, self.shares, strict=True) if share < least
        ]

    @property
    def has_too_few_trips(self) -> bool:
        """Whether the chains have crossed too rarely for any error to be believed."""
        return bool(self._measured) and self.round_trips < _FEWEST_ROUND_TRIPS

    def warnings(self) -> Iterator[str]:
        """Why the curve is not to be trusted."""
        if self.neglected:
            yield (
                f"uneven window: B = {self.baryon_numbers[self.shares.argmin()]} has only "
                f"{100 * self.shares.min():.2g}% of the time, so its results are not to be trusted; "
                f"{self._remedy}"
            )
        elif self._measured and self.round_trips < _ROUND_TRIPS:
            yield (
                f"few round trips: reliable errors need {_ROUND_TRIPS} from B = {self.baryon_numbers[0]} to "
                f"{self.baryon_numbers[-1]} and back, not {self.round_trips:g}; raise run.steps"
            )

    def as_json(self) -> dict[str, Any]:
        return {
            "round_trips": self.round_trips,
            "round_trips_an_hour": self.round_trips_an_hour,
            "shares": self.shares.tolist() if self._measured else None,
        }

    @property
    def _remedy(self) -> str:
        """The slopes for equal times are ln(⟨|R_B|⟩/⟨|R_{B+1}|⟩)."""
        if not any(chain.has_given_slopes for chain in self.chains):
            return "raise run.steps, and the run mends its weights as it goes on"
        with np.errstate(divide="ignore", invalid="ignore"):
            found = np.nan_to_num(np.log(self.shares / self._time_at("ratio_up"))[:-1])
        slopes = ", ".join(f"{slope:.2f}" for slope in found.clip(-_STEEPEST, _STEEPEST))
        return f"make a new run that tunes them itself, or with projection.slopes = [{slopes}]"

    @cached_property
    def _measured(self) -> list[History]:
        return [chain.stored for chain in self.chains if len(chain.stored.get(WINDOW + "phase", ()))]

    def _time_at(self, column: str) -> np.ndarray:
        if not self._measured:
            return np.full(len(self.baryon_numbers), np.nan)
        return np.concatenate([shares_of(steps, column) for steps in self._measured]).mean(axis=0)
