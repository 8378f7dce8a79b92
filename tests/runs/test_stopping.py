import signal
import time

import pytest

from parlqcd.runs.stopping import SIGNALS, StopRequests


@pytest.mark.parametrize("number", SIGNALS)
def test_a_signal_is_noted_and_its_handler_restored(number):
    before = signal.getsignal(number)
    with StopRequests() as stop:
        assert stop.reason() is None
        signal.raise_signal(number)
        assert stop.reason() == number.name
    assert signal.getsignal(number) == before


def test_a_later_second_ctrl_c_interrupts(monkeypatch):
    with StopRequests():
        monkeypatch.setattr(time, "monotonic", lambda: 10.0)
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
        monkeypatch.setattr(time, "monotonic", lambda: 12.0)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)


def test_a_step_that_would_overrun_the_budget_is_not_begun():
    stop = StopRequests()
    assert stop.reason(minutes=60, next_step_seconds=1) is None
    assert stop.reason(minutes=60, next_step_seconds=3601) == "run.minutes"
