"""The communicator over MPI. Importing this module starts MPI."""

import ctypes
import mmap
import pickle
import time
import weakref
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from parlqcd.parallel import shared_blocks
from parlqcd.parallel.communicator import Communicator, Message, NativeCall, Node
from parlqcd.parallel.cores import own_cores
from parlqcd.parallel.topics import Topic
from parlqcd.parallel.waiting import wait_until

T = TypeVar("T")
#: Values whose pickles are shorter than this many bytes take one operation.
_SHORT = 248


class MpiCommunicator(Communicator):
    """The ranks of an MPI communicator, which it frees when it goes or Python ends.

    MPI's own waiting spins, so operations are started and polled.
    """

    #: Whether this node has more ranks than cores for them.
    crowded = False

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.mpi = comm
        self.rank = comm.rank
        self.size = comm.size
        # Healthy ranks may be waiting in a collective, which a roll call must not be taken for.
        self._spare = comm.Dup()
        # Compiled loops cannot look at return codes.
        comm.Set_errhandler(MPI.ERRORS_ARE_FATAL)
        self._parts: dict[tuple[int, ...], Communicator] = {}
        self._letters: list[MPI.Request] = []
        self._collectives = 0
        weakref.finalize(self, _free, [self._spare, comm])

    def _wait(self, request: MPI.Request, collective: bool = True) -> None:
        self._collectives += collective
        try:
            wait_until(request.Test, self.crowded)
        except BaseException:  # Such as Ctrl-C. MPI cannot take the operation back.
            self.fall_out()
            raise

    def sum(self, values: T) -> T:
        total: Any = np.array(values, order="C")
        self._wait(self.mpi.Iallreduce(MPI.IN_PLACE, total))
        return total if isinstance(values, np.ndarray) else total.item()

    def broadcast(self, value: T) -> T:
        data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL) if self.rank == 0 else b""
        self._wait(self.mpi.Ibcast(card := _card(data)))
        if (size := _length(card)) > _SHORT:
            self._wait(self.mpi.Ibcast(rest := bytearray(data or size)))
            return pickle.loads(rest)
        return pickle.loads(card[8:])

    def allgather(self, value: T) -> list[T]:
        data, cards = (
            pickle.dumps(value, pickle.HIGHEST_PROTOCOL),
            np.empty((self.size, 8 + _SHORT), np.uint8),
        )
        card = _card(data)
        self._wait(self.mpi.Iallgather(card, cards))
        if max(map(_length, cards)) > _SHORT:
            return self.mpi.allgather(value)
        return [pickle.loads(one[8:].data) for one in cards]

    def gather(self, value: T) -> list[T]:
        self.barrier()
        return self.mpi.gather(value) or []

    def all_to_all(self, parcels: list[T]) -> list[T]:
        self.barrier()
        return self.mpi.alltoall(parcels)

    def barrier(self) -> None:
        self._wait(self.mpi.Ibarrier())

    def pass_on(self, values: np.ndarray, to: int, source: int) -> np.ndarray:
        values, received = np.ascontiguousarray(values), np.empty(values.shape, values.dtype)
        for request in [
            self.mpi.Irecv(received, source, Topic.SHIFT),
            self.mpi.Isend(values, to, Topic.SHIFT),
        ]:
            self._wait(request, collective=False)
        return received

    def split(self, colour: int) -> Communicator:
        # MPI has a limited number of communicators, and a scan asks for the same ones again and again.
        if (colours := tuple(self.allgather(colour))) not in self._parts:
            part = self.mpi.Split(colour, self.rank)
            assert isinstance(part, MPI.Intracomm)
            self._parts[colours] = MpiCommunicator(part) if part.size > 1 else Communicator()
        return self._parts[colours]

    def neighbours(self) -> list[int]:
        """The ranks on this rank's node."""
        node = self.mpi.Split_type(MPI.COMM_TYPE_SHARED, self.rank)
        ranks = node.allgather(self.rank)
        node.Free()
        return ranks

    def note_crowding(self) -> None:
        """Find out whether this node is `crowded`, for all communicators."""
        ranks, cores = self.neighbours(), self.allgather(own_cores())
        MpiCommunicator.crowded = len(ranks) > len(set().union(*(cores[rank] for rank in ranks)))

    def node(self) -> Node | None:
        with self.together():
            wanted = shared_blocks.is_wanted()
        ranks = self.neighbours()
        if not all(self.allgather(wanted)) or self.max(len(ranks)) == 1:
            return None
        part = self.mpi.Split(ranks[0], self.rank)
        assert isinstance(part, MPI.Intracomm)
        here, places = MpiCommunicator(part), {rank: place for place, rank in enumerate(ranks)}
        kept: list[mmap.mmap | None] = []

        def allocate(size: int) -> list[int]:
            memory, addresses = shared_blocks.allocate(here, size)
            kept.append(memory)
            return addresses

        if here.size == self.size:
            return Node(here, places, allocate, None, None)
        return Node(here, places, allocate, self.split(0 if here.rank == 0 else self.rank), self.poke())

    def poke(self) -> NativeCall:
        """A probe that finds nothing. One that finds a message returns at once, and moves no other."""
        answer = np.zeros(8 + MPI._sizeof(MPI.Status), np.uint8)
        probe = MPI.ANY_SOURCE, Topic.NOTHING, self.mpi.handle, answer.ctypes.data, answer.ctypes.data + 8
        return NativeCall(_address("MPI_Iprobe"), probe, (answer, self))

    def send(self, letter: object, to: int, topic: Topic) -> Callable[[], bool]:
        self._letters.append(request := self.mpi.issend(letter, to, topic))
        return request.Test

    def has_letter(self, topic: Topic) -> bool:
        for request in self._letters:
            request.Test()
        # In place, since a signal's handler may add one meanwhile. A finished request is false.
        while self._letters and not self._letters[0]:
            del self._letters[0]
        return self.mpi.iprobe(tag=topic)

    def receive(self, topic: Topic) -> Any:
        wait_until(lambda: self.has_letter(topic), self.crowded)
        status = MPI.Status()
        letter = self.mpi.Mprobe(tag=topic, status=status)
        self._wait(letter.Irecv(data := bytearray(status.Get_count())), collective=False)
        return pickle.loads(data)

    def roll_call(self, word: int, patience: float) -> list[int] | None:
        own, answers = np.array([word, self._collectives]), np.empty((self.size, 2), int)
        # The request keeps the buffers, which MPI may still fill after this has given up.
        self._roll_call = arrival = self._spare.Iallgather(own, answers)
        deadline = time.monotonic() + patience
        wait_until(lambda: arrival.Test() or time.monotonic() > deadline, self.crowded)
        return answers[:, 0].tolist() if arrival.Test() and (answers[:, 1] == own[1]).all() else None

    def exchange_calls(self, sends: list[Message], receives: list[Message]) -> list[NativeCall]:
        requests = [self.mpi.Recv_init(*message) for message in receives]
        requests += [self.mpi.Send_init(*message) for message in sends]
        if not requests:
            return []
        # A handle is an int in MPICH and a pointer in Open MPI.
        handles = np.array([r.handle for r in requests], np.uint64).astype(f"u{MPI._sizeof(MPI.Request)}")
        statuses = np.zeros(len(requests) * MPI._sizeof(MPI.Status), np.uint8)
        weakref.finalize(handles, _free, requests)
        arguments, keep = (len(requests), handles.ctypes.data), (handles, statuses, sends, receives)
        return [
            NativeCall(_address("MPI_Startall"), arguments, keep),
            NativeCall(_address("MPI_Waitall"), (*arguments, statuses.ctypes.data), keep),
        ]

    def sum_calls(self, values: np.ndarray) -> list[NativeCall]:
        handles = MPI.DOUBLE.handle, MPI.SUM.handle, self.mpi.handle
        arguments = int(MPI.IN_PLACE), values.ctypes.data, values.size, *handles
        return [NativeCall(_address("MPI_Allreduce"), arguments, (values, self))]


def _card(data: bytes) -> bytearray:
    """The length of a pickle, and its beginning."""
    return bytearray(len(data).to_bytes(8) + data[:_SHORT].ljust(_SHORT))


def _length(card: bytearray | np.ndarray) -> int:
    return int.from_bytes(bytes(card[:8]))


def _address(name: str) -> int:
    """A function of the MPI library that mpi4py is linked to."""
    return ctypes.cast(ctypes.CDLL(MPI.__file__)[name], ctypes.c_void_p).value or 0


def _free(objects: Sequence[MPI.Prequest | MPI.Intracomm]) -> None:
    """Neither kind waits for other ranks, so a rank that ends alone gets through."""
    if not MPI.Is_finalized():
        for one in objects:
            one.Free()
