"""The communicator over MPI. Importing this module starts MPI."""

import ctypes
import time
import weakref
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from parlqcd.parallel.communicator import Communicator, Message, NativeCall

T = TypeVar("T")


class MpiCommunicator(Communicator):
    """The ranks of an MPI communicator."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.mpi = comm
        self.rank = comm.rank
        self.size = comm.size
        # Healthy ranks may be waiting in a collective, which the failed ones' barrier must not be taken for.
        self._spare = comm.Dup()
        # Compiled loops cannot look at return codes.
        comm.Set_errhandler(MPI.ERRORS_ARE_FATAL)

    def sum(self, values: T) -> T:
        total: Any = np.array(values, order="C")
        self.mpi.Allreduce(MPI.IN_PLACE, total)
        return total if isinstance(values, np.ndarray) else total.item()

    def broadcast(self, value: T) -> T:
        return self.mpi.bcast(value)

    def allgather(self, value: T) -> list[T]:
        return self.mpi.allgather(value)

    def gather(self, value: T) -> list[T]:
        return self.mpi.gather(value) or []

    def all_to_all(self, parcels: list[T]) -> list[T]:
        return self.mpi.alltoall(parcels)

    def barrier(self) -> None:
        self.mpi.Barrier()

    def pass_on(self, values: np.ndarray, to: int, source: int) -> np.ndarray:
        received = np.empty(values.shape, values.dtype)
        self.mpi.Sendrecv(np.ascontiguousarray(values), to, recvbuf=received, source=source)
        return received

    def split(self, colour: int) -> Communicator:
        part = self.mpi.Split(colour, self.rank)
        assert isinstance(part, MPI.Intracomm)
        return MpiCommunicator(part) if part.size > 1 else Communicator()

    def all_failed(self, patience: float) -> bool:
        arrival, deadline = self._spare.Ibarrier(), time.monotonic() + patience
        while not arrival.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.002)
        return True

    def exchange_calls(self, messages: list[Message]) -> list[NativeCall]:
        if not messages:
            return []
        requests = [self.mpi.Recv_init(m.incoming, m.source, m.tag) for m in messages]
        requests += [self.mpi.Send_init(m.outgoing, m.to, m.tag) for m in messages]
        # A handle is an int in MPICH and a pointer in Open MPI.
        handles = np.array([r.handle for r in requests], np.uint64).astype(f"u{MPI._sizeof(MPI.Request)}")
        statuses = np.zeros(len(requests) * MPI._sizeof(MPI.Status), np.uint8)
        weakref.finalize(handles, _free, requests)
        arguments, keep = (len(requests), handles.ctypes.data), (handles, statuses, messages)
        return [
            NativeCall(_address("MPI_Startall"), arguments, keep),
            NativeCall(_address("MPI_Waitall"), (*arguments, statuses.ctypes.data), keep),
        ]

    def sum_calls(self, values: np.ndarray) -> list[NativeCall]:
        handles = MPI.DOUBLE.handle, MPI.SUM.handle, self.mpi.handle
        arguments = int(MPI.IN_PLACE), values.ctypes.data, values.size, *handles
        return [NativeCall(_address("MPI_Allreduce"), arguments, (values, self))]


def _address(name: str) -> int:
    """A function of the MPI library that mpi4py is linked to."""
    return ctypes.cast(ctypes.CDLL(MPI.__file__)[name], ctypes.c_void_p).value or 0


def _free(requests: list[MPI.Prequest]) -> None:
    if not MPI.Is_finalized():
        for request in requests:
            request.Free()
