"""What a run says on standard error while it works: a bar on a terminal, plain lines in a log."""

import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from datetime import timedelta
from statistics import fmean
from typing import Any

from parlqcd.inputs.typed_values import choice

STYLES = ("auto", "bar", "lines", "none")
SECONDS_BETWEEN_LINES = 30


class Progress:
    """Says nothing, as on all ranks but the first."""

    def note(self, text: str) -> None:
        """Something that the user should know."""

    def begin(self, done: int, thermalization: int, total: int) -> None:
        """The steps start. All three counts include thermalization."""

    def step(self, done: int, record: Mapping[str, Any]) -> None:
        """A step has ended."""

    def detour(self, purpose: str, steps: int, plaquette: float) -> None:
        """A step has ended that the history does not record, and so many have for this `purpose`."""

    def end(self) -> None:
        """The steps are over, for whatever reason."""


class Notes(Progress):
    """Says the notes alone, after a `label` that tells runs apart."""

    def __init__(self, label: str = "") -> None:
        self.label = label

    def note(self, text: str) -> None:
        with suppress(OSError):  # A log that cannot be written is no reason to lose the chain.
            print(f"{self.label}{text}\n", end="", file=sys.stderr, flush=True)


class _Counter(Notes, ABC):
    def begin(self, done: int, thermalization: int, total: int) -> None:
        self.thermalization, self.total = thermalization, total
        self.steps = self.accepted = 0

    def step(self, done: int, record: Mapping[str, Any]) -> None:
        if done == self.thermalization + 1:
            self.steps = self.accepted = 0
        self.steps += 1
        self.accepted += bool(record["gauge_accepted"])
        status = f"plaquette {record['plaquette']:.4f}, acceptance {self.accepted / self.steps:.2f}"
        self.show(
            done, "measuring" if done > self.thermalization else "thermalising", status, record["seconds"]
        )

    @abstractmethod
    def show(self, done: int, stage: str, status: str, seconds: float) -> None:
        """Display a step that has ended."""


class Lines(_Counter):
    """A line for the first step, the last of each stage, and every half minute."""

    due = 0.0

    def begin(self, done: int, thermalization: int, total: int) -> None:
        super().begin(done, thermalization, total)
        # Steps differ in their cost, so a line has the mean of those since the last one.
        self.recent: list[float] = []

    def detour(self, purpose: str, steps: int, plaquette: float) -> None:
        if steps == 1 or time.monotonic() > self.due:
            self._line(f"{purpose}: {steps} further steps, plaquette {plaquette:.4f}")

    def show(self, done: int, stage: str, status: str, seconds: float) -> None:
        self.recent.append(seconds)
        if self.steps == 1 or done in (self.thermalization, self.total) or time.monotonic() > self.due:
            seconds, self.recent = fmean(self.recent), []
            left = timedelta(seconds=round(min((self.total - done) * seconds, 1e10)))
            self._line(f"step {done}/{self.total}, {stage}: {status}, {seconds:.3g} s a step, {left} left")

    def _line(self, text: str) -> None:
        self.due = time.monotonic() + SECONDS_BETWEEN_LINES
        self.note(f"{time.strftime('%Y-%m-%d %H:%M:%S')}  {text}")


class Bar(_Counter):
    """A tqdm bar."""

    def begin(self, done: int, thermalization: int, total: int) -> None:
        from tqdm import tqdm

        super().begin(done, thermalization, total)
        layout = "{desc:<12} {n}/{total} |{bar}| {elapsed}<{remaining}{postfix}"
        # Under mpiexec the terminal's width is hidden behind a pipe.
        self.bar = tqdm(initial=done, total=total, bar_format=layout, ncols=None if _terminal() else 80)

    def show(self, done: int, stage: str, status: str, seconds: float) -> None:
        self.bar.set_description_str(stage, refresh=False)
        self.bar.set_postfix_str(status, refresh=False)
        self.bar.update()

    def detour(self, purpose: str, steps: int, plaquette: float) -> None:
        self.bar.set_description_str(purpose.split()[0], refresh=False)
        self.bar.set_postfix_str(f"{steps} further steps, plaquette {plaquette:.4f}", refresh=steps % 5 == 1)

    def end(self) -> None:
        self.bar.close()


def make_progress(style: str, rank: int, among_others: str = "") -> Progress:
    """The display of one of STYLES for a rank. A run `among_others` has that name on its lines."""
    style = choice("progress", style, STYLES)
    if style == "auto":
        style = "bar" if _terminal() or "ipykernel" in sys.modules else "lines"
    kind = {"bar": Lines if among_others else Bar, "lines": Lines, "none": Notes}[style]
    return kind(among_others and f"{among_others}: ") if rank == 0 else Progress()


def _terminal() -> bool:
    return sys.stderr.isatty()
