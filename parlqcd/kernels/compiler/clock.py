"""Where the time goes."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum

import numpy as np


class Part(IntEnum):
    """Disjoint parts of a step's time."""

    KERNEL = 0  # the quark matrix and the solvers' vector updates
    HALOS = 1  # packing, sending and waiting
    SUMS = 2  # the solvers' global sums
    FORCES = 3  # forces and link updates
    ESTIMATOR = 4  # what the weight needs beside the above: noise, traces, the exact determinant


class Clock:
    """Seconds spent in each `Part`. Compiled code adds to `seconds` directly."""

    def __init__(self) -> None:
        self.seconds = np.zeros(len(Part))

    @contextmanager
    def remainder(self, part: Part) -> Iterator[None]:
        """Charge to `part` the time of the block that nothing inside it accounts for."""
        start = time.perf_counter() - self.seconds.sum()
        yield
        self.seconds[part] += time.perf_counter() - self.seconds.sum() - start
