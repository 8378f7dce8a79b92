"""The ranks that this process was launched with."""

import sys
from collections.abc import Callable
from functools import cache
from typing import TypeVar, cast

from parlqcd.errors import InputError, ParlqcdError
from parlqcd.parallel.abort import all_ranks_failed
from parlqcd.parallel.communicator import Communicator
from parlqcd.parallel.launcher import cannot_connect, is_only_copy, launcher, mismatch, mpi_choice

T = TypeVar("T")
_NARROWED: list[Communicator] = []


@cache
def mpi_library() -> str | None:
    """The name and version of the MPI library, or None if there is none. Loads it, but does not start it."""
    if mpi_choice() == "off":
        return None
    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        return None
    vendor, version = MPI.get_vendor()
    return f"{vendor} {'.'.join(map(str, version))}"


def world() -> Communicator:
    """All ranks. MPI starts at the first call, but never for a process that is alone."""
    return _NARROWED[-1] if _NARROWED else _launched()


def on_first_ranks(count: int, work: Callable[[], T]) -> T:
    """Do `work` in a `world` of the first ranks. All get its result, or its ParlqcdError."""
    comm, result = world(), cast(T, None)
    part = comm.split(comm.rank < count)
    _NARROWED.append(part)
    try:
        result = work() if comm.rank < count else result
    except ParlqcdError as error:
        if not all_ranks_failed(part):
            raise
        result = cast(T, error)
    finally:
        _NARROWED.pop()
    if isinstance(result := comm.broadcast(result), ParlqcdError):
        raise result
    return result


@cache
def _launched() -> Communicator:
    """On a login node MPI's start-up may end the process, for want of the site's network card."""
    started = launcher()
    if started.size == 1 and mpi_choice() != "on" and not _caller_started_mpi():
        return Communicator()
    library = mpi_library()
    comm, version = _start_mpi() if library else (Communicator(), "")
    if comm.size == 1 and not is_only_copy(started, version):
        raise InputError(mismatch(started, library))
    return comm


def _caller_started_mpi() -> bool:
    module = sys.modules.get("mpi4py.MPI")
    return module is not None and module.Is_initialized()


def _start_mpi() -> tuple[Communicator, str]:
    """The ranks, and the library's description of itself."""
    from mpi4py import MPI

    from parlqcd.parallel.mpi import MpiCommunicator

    version = MPI.Get_library_version()
    if not MPI.Is_initialized():
        if cannot_connect(version):
            return Communicator(), ""
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    if MPI.COMM_WORLD.size == 1:
        return Communicator(), version
    # Working on a duplicate keeps our messages apart from those of a program that calls us.
    comm = MpiCommunicator(MPI.COMM_WORLD.Dup())
    comm.note_crowding()
    return comm, version
