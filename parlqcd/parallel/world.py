"""The ranks that this process was launched with."""

from functools import cache

from parlqcd.parallel.communicator import Communicator


@cache
def world() -> Communicator:
    """All ranks. MPI starts at the first call."""
    from mpi4py import MPI

    from parlqcd.parallel.mpi import MpiCommunicator

    return MpiCommunicator(MPI.COMM_WORLD.Dup()) if MPI.COMM_WORLD.size > 1 else Communicator()
