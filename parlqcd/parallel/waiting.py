"""Waiting for other ranks without keeping other processes off the core."""

import os
import time
from collections.abc import Callable

#: In seconds: how long to spin, and the longest nap.
_SPIN, _LONGEST_NAP = 2e-4, 0.01


def wait_until(done: Callable[[], object], crowded: bool = False) -> None:
    """Spin for a moment, and then nap for a twentieth of the time so far.

    If ranks are `crowded` onto the same cores, the one that is waited for gets the core during the spin too.
    """
    began = time.perf_counter()
    while not done():
        if (waited := time.perf_counter() - began) > _SPIN:
            time.sleep(min(waited / 20, _LONGEST_NAP))
        elif crowded:
            os.sched_yield()
