"""Reasons to stop before the last step: signals and the wall-time budget."""

import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import FrameType
from typing import TYPE_CHECKING, Any, Self

from parlqcd.parallel.topics import Topic

if TYPE_CHECKING:
    from parlqcd.parallel.communicator import Communicator

SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


class _Relay:
    """Letters from any rank to the `leaders`, at most one to each."""

    def __init__(self, comm: "Communicator", leaders: Sequence[int]) -> None:
        self._comm, self._leaders, self._sent, self._read = comm, leaders, False, 0

    def tell(self, reason: str) -> None:
        if not self._sent:
            self._sent = True
            for leader in set(self._leaders) - {self._comm.rank}:
                self._comm.send(reason, leader, Topic.STOP)

    def arrivals(self) -> list[str]:
        if not self._comm.has_letter(Topic.STOP):
            return []
        self._read += 1
        return [self._comm.receive(Topic.STOP)]

    def remaining(self) -> list[str]:
        """Those that are still on their way. Collective."""
        senders = self._comm.sum(int(self._sent))
        due = senders - self._sent - self._read if self._comm.rank in self._leaders else 0
        return [self._comm.receive(Topic.STOP) for _ in range(due)]


class StopRequests:
    """Within its `with` block, a signal is only noted, so that the step under way can end."""

    def __init__(self) -> None:
        self._began = time.monotonic()
        self._received: dict[signal.Signals, float] = {}
        self._previous: dict[signal.Signals, Any] = {}
        self._relays: list[_Relay] = []
        self._told: list[str] = []

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.signal(number, self._note) for number in SIGNALS}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def reason(self, minutes: float | None = None, next_step_seconds: float = 0.0) -> str | None:
        """Why this rank wants to stop, if it does."""
        for relay in self._relays:
            self._told += relay.arrivals()
        if self._told:
            return self._told[0]
        if minutes is not None and time.monotonic() - self._began + next_step_seconds > 60 * minutes:
            return "run.minutes"
        return None

    def request(self, reason: str) -> None:
        """Stop as for a signal."""
        self._told.append(reason)
        for relay in self._relays:
            relay.tell(reason)

    @contextmanager
    def relayed(self, comm: "Communicator", leaders: Sequence[int]) -> Iterator[None]:
        """Within the block, the `leaders` of chains hear of any rank's request. Collective."""
        self._relays.append(relay := _Relay(comm, leaders))
        try:
            if self._told:
                relay.tell(self._told[0])
            yield
        finally:
            self._relays.remove(relay)
        self._told += relay.remaining()

    def _note(self, number: int, _: FrameType | None) -> None:
        now = time.monotonic()
        first = self._received.setdefault(signal.Signals(number), now)
        self.request(signal.Signals(number).name)
        # A second Ctrl-C means "now". But a launcher may repeat the terminal's signal straight away.
        if number == signal.SIGINT and now - first > 1:
            raise KeyboardInterrupt
