"""What ranks do together. This class is also the implementation for a single process without MPI."""

import pickle
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

import numpy as np

from parlqcd.errors import ParlqcdError
from parlqcd.parallel.topics import Topic

T = TypeVar("T")


class Message(NamedTuple):
    """A buffer to send to a rank, or to fill from it, again and again."""

    buffer: np.ndarray
    rank: int
    tag: int


class NativeCall(NamedTuple):
    """A C function with its arguments, for compiled loops to call."""

    address: int
    arguments: tuple[int, ...]
    #: Whatever the arguments point to.
    keep: Any


class Node(NamedTuple):
    """Those ranks of a communicator that share memory with this one."""

    comm: "Communicator"
    #: Their ranks in `comm`, by their ranks in the whole.
    places: dict[int, int]
    #: The addresses of so many zeroed bytes of each of them, or none if that cannot be had. Collective.
    #: The memory lasts as long as this function.
    allocate: Callable[[int], list[int]]
    #: If there are other nodes: on each node's first rank all such ranks, and elsewhere this rank alone.
    firsts: "Communicator | None"
    #: If there are other nodes, a call that lets MPI move on the messages that it still holds.
    poke: NativeCall | None


class Communicator:
    """A set of ranks. Every method is collective, but for those that deal with letters."""

    rank = 0
    size = 1
    #: Whether this process has left others amid a common task, so that no later message can be trusted.
    out_of_step = False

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

    def all_to_all(self, parcels: list[T]) -> list[T]:
        """Send parcel r to rank r, and return those that arrive, in the order of their senders."""
        return parcels

    def barrier(self) -> None:
        """Wait for all ranks."""

    def pass_on(self, values: np.ndarray, to: int, source: int) -> np.ndarray:
        """Send `values` to one rank, and return the array of the same shape that another one sent."""
        return values.copy()

    def split(self, colour: int) -> "Communicator":
        """The ranks that give the same `colour`."""
        return self

    def node(self) -> Node | None:
        """None if no rank shares memory with another."""
        return None

    def send(self, letter: object, to: int, topic: Topic) -> Callable[[], bool]:
        """Send a letter to another rank without waiting. The result tells whether it has been received."""
        raise ValueError("one process has nobody to write to")

    def has_letter(self, topic: Topic) -> bool:
        """Whether one has come. Asking also moves on the letters that this rank has sent."""
        return False

    def receive(self, topic: Topic) -> Any:
        """The next letter from any rank."""
        raise ValueError("one process gets no letters")

    def roll_call(self, word: int, patience: float) -> list[int] | None:
        """Every rank's word, apart from all other messages.

        None unless all call this within `patience` seconds, and after the same collective operations.
        """
        return [word]

    def fall_out(self) -> None:
        """Note that this rank has left the others amid a common task. It is not collective."""
        Communicator.out_of_step |= self.size > 1

    def exchange_calls(self, sends: list[Message], receives: list[Message]) -> list[NativeCall]:
        """The call that starts all messages and the one that waits for them, or none if there are none."""
        return []

    def sum_calls(self, values: np.ndarray) -> list[NativeCall]:
        """The calls that sum a float64 array over ranks, in place."""
        return []

    def max(self, value: float) -> float:
        """The largest value, or NaN if any is."""
        return float(np.max(self.allgather(value)))

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise on all ranks the first exception of any. The block must not communicate."""
        failure = None
        try:
            yield
        except BaseException as error:
            if self.size == 1:
                raise
            failure = error
        for rank, failed in enumerate(self.allgather(None if failure is None else portable(failure))):
            if failed is not None:
                own = rank == self.rank or type(failure) is type(failed)
                raise failure if own and failure is not None else failed

    def on_root(self, function: Callable[..., T], *args: Any) -> T:
        """Call `function` on rank 0 alone. All ranks get its result, or its exception."""
        result: Any = None
        with self.together():
            if self.rank == 0:
                result = function(*args)
        return self.broadcast(result)


def portable(error: BaseException) -> BaseException:
    """An exception as another rank can get it. Pickling drops its traceback, and fails for some classes."""
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    if not isinstance(error, ParlqcdError):
        copy.add_note(
            "It was first raised here:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip()
        )
    return copy
