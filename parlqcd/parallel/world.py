"""The ranks that this process was launched with."""

from functools import cache

from parlqcd.errors import InputError
from parlqcd.parallel.communicator import Communicator
from parlqcd.parallel.launcher import cannot_connect, launcher, mismatch, mpi_is_off


@cache
def mpi_library() -> str | None:
    """The name and version of the MPI library, or None if there is none. Loads it, but does not start it."""
    if mpi_is_off():
        return None
    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        return None
    vendor, version = MPI.get_vendor()
    return f"{vendor} {'.'.join(map(str, version))}"


@cache
def world() -> Communicator:
    """All ranks, or this process alone if there is no MPI library. MPI starts at the first call."""
    started, library = launcher(), mpi_library()
    comm = _start_mpi() if library else Communicator()
    if comm.size == 1 < started.size:
        raise InputError(mismatch(started, library))
    return comm


def _start_mpi() -> Communicator:
    from mpi4py import MPI

    from parlqcd.parallel.mpi import MpiCommunicator

    if not MPI.Is_initialized():
        if cannot_connect(MPI.Get_library_version()):
            return Communicator()
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    # Working on a duplicate keeps our messages apart from those of a program that calls us.
    return MpiCommunicator(MPI.COMM_WORLD.Dup()) if MPI.COMM_WORLD.size > 1 else Communicator()
