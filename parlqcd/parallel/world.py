"""The ranks that this process was launched with."""

import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from typing import ParamSpec, TypeVar, cast

from parlqcd.errors import InputError
from parlqcd.parallel.abort import all_or_none, attempt, settle
from parlqcd.parallel.communicator import Communicator
from parlqcd.parallel.launcher import cannot_connect, is_only_copy, launcher, mismatch, mpi_choice
from parlqcd.parallel.tight_memory import economize
from parlqcd.parallel.zeroed_heap import zeroed_heap

T = TypeVar("T")
P = ParamSpec("P")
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


@contextmanager
def narrowed(part: Communicator) -> Iterator[None]:
    """Within the block, `world` is this part of the ranks."""
    _NARROWED.append(part)
    try:
        yield
    finally:
        _NARROWED.pop()


def collective(function: Callable[P, T]) -> Callable[P, T]:
    """Mark a public function that all ranks call. Whatever its caller catches, no rank is left waiting."""

    @wraps(function)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> T:
        with all_or_none(world(), _last_words):
            return function(*args, **kwargs)

    return guarded


def _last_words(error: BaseException, rank: str) -> int:
    text = "".join(traceback.format_exception(error))
    print(
        f"parlqcd: error: {rank} failed while others wait for it, so all ranks end:\n{text}", file=sys.stderr
    )
    return 1


def on_first_ranks(count: int, work: Callable[[], T]) -> T:
    """Do `work` in a `world` of the first ranks. All get its result, or its exception."""
    comm = world()
    part = comm.split(comm.rank < count)
    with narrowed(part):
        outcome = attempt(part, work) if comm.rank < count else cast(T, None)
    return settle(comm, outcome)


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
        economize()
        with zeroed_heap():
            MPI.Init_thread(MPI.THREAD_FUNNELED)
    if MPI.COMM_WORLD.size == 1:
        return Communicator(), version
    # Working on a duplicate keeps our messages apart from those of a program that calls us.
    comm = MpiCommunicator(MPI.COMM_WORLD.Dup())
    comm.note_crowding()
    return comm, version
