"""What ranks do together. This class is also the implementation for a single process without MPI."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from parlqcd.errors import ParlqcdError

T = TypeVar("T")


class Communicator:
    """A set of ranks. Every method is collective."""

    rank = 0
    size = 1

    def sum(self, values: T) -> T:
        """The sum over ranks of a number, or of an array element by element."""
        return values

    def broadcast(self, value: T) -> T:
        """Rank 0's value."""
        return value

    def allgather(self, value: T) -> list[T]:
        """Every rank's value, in the order of the ranks."""
        return [value]

    def gather(self, value: T) -> list[T]:
        """Every rank's value on rank 0, and an empty list elsewhere."""
        return [value]

    def barrier(self) -> None:
        """Wait for all ranks."""

    def pass_on(self, values: np.ndarray, to: int, source: int) -> np.ndarray:
        """Send `values` to one rank, and return the array of the same shape that another one sent."""
        return values.copy()

    def max(self, value: float) -> float:
        """The largest value, or NaN if any is."""
        return float(np.max(self.allgather(value)))

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise on all ranks the first ParlqcdError of any. The block must not communicate."""
        failure = None
        try:
            yield
        except ParlqcdError as error:
            failure = error
        for failed in self.allgather(failure):
            if failed is not None:
                raise failure or failed

    def on_root(self, function: Callable[..., T], *args: Any) -> T:
        """Call `function` on rank 0 alone. All ranks get its result, or its ParlqcdError."""
        result: Any = None
        with self.together():
            if self.rank == 0:
                result = function(*args)
        return self.broadcast(result)
