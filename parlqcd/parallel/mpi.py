"""The communicator over MPI. Importing this module starts MPI."""

from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from parlqcd.parallel.communicator import Communicator

T = TypeVar("T")


class MpiCommunicator(Communicator):
    """The ranks of an MPI communicator."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.mpi = comm
        self.rank = comm.rank
        self.size = comm.size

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

    def barrier(self) -> None:
        self.mpi.Barrier()

    def pass_on(self, values: np.ndarray, to: int, source: int) -> np.ndarray:
        received = np.empty(values.shape, values.dtype)
        self.mpi.Sendrecv(np.ascontiguousarray(values), to, recvbuf=received, source=source)
        return received
