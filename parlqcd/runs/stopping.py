"""Reasons to stop before the last step: signals and the wall-time budget."""

import signal
import threading
import time
from types import FrameType
from typing import Any, Self

SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


class StopRequests:
    """Within its `with` block, a signal is only noted, so that the step under way can end."""

    def __init__(self) -> None:
        self._began = time.monotonic()
        self._received: dict[signal.Signals, float] = {}
        self._previous: dict[signal.Signals, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.signal(number, self._note) for number in SIGNALS}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def reason(self, minutes: float | None = None, next_step_seconds: float = 0.0) -> str | None:
        """Why this rank wants to stop, if it does."""
        if self._received:
            return next(iter(self._received)).name
        if minutes is not None and time.monotonic() - self._began + next_step_seconds > 60 * minutes:
            return "run.minutes"
        return None

    def _note(self, number: int, _: FrameType | None) -> None:
        now = time.monotonic()
        first = self._received.setdefault(signal.Signals(number), now)
        # A second Ctrl-C means "now". But a launcher may repeat the terminal's signal straight away.
        if number == signal.SIGINT and now - first > 1:
            raise KeyboardInterrupt
