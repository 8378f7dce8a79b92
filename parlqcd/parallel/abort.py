"""What a rank does after an exception, when it cannot know whether the others have met it too."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import inf
from typing import NoReturn, TypeVar

from parlqcd.errors import InputError, NumericalError, ParlqcdError
from parlqcd.parallel.communicator import Communicator

T = TypeVar("T")
PATIENCE_SECONDS = 5.0
#: Handlers tell these apart, so ranks with different ones would go different ways.
_KINDS = type(None), InputError, NumericalError, ParlqcdError, BaseException
_GUARDED: list[Communicator] = []


def all_ranks_failed(comm: Communicator) -> bool:
    """In a handler: whether every rank has such an exception within a few seconds.

    If not, the only safe way on is to raise it further, up to an `abort`.
    """
    if (kinds := _roll_call(comm, sys.exception())) and len(set(kinds)) == 1:
        return True
    comm.fall_out()
    return False


def attempt(comm: Communicator, work: Callable[[], T]) -> T | BaseException:
    """The result of collective `work`, or the exception that it raised on all ranks."""
    try:
        return work()
    except BaseException as error:
        if not all_ranks_failed(comm):
            raise
        return error


def settle(comm: Communicator, outcome: T | BaseException) -> T:
    """Raise on all ranks the first outcome that is an exception, or else return rank 0's. Collective."""
    with comm.together():
        if isinstance(outcome, BaseException):
            raise outcome
    return comm.broadcast(outcome)


def call_users(comm: Communicator, function: Callable[..., T], *args: object) -> T:
    """Call a user's function, which may communicate, on all ranks. Any rank's exception is raised on all.

    That cannot be if the others wait for the failed rank inside the function, which then raises alone.
    """
    try:
        result = function(*args)
    except BaseException as error:
        if _roll_call(comm, error):
            with comm.together():
                raise
        raise
    if (kinds := _roll_call(comm, None)) is None:
        raise InputError("the ranks did not make the same calls of `sum` and `shift` in an observable")
    if any(kinds):
        settle(comm, None)
    return result


@contextmanager
def all_or_none(comm: Communicator, last_words: Callable[[BaseException, str], int]) -> Iterator[None]:
    """An exception leaves the block on all ranks, or else it ends them all. Collective.

    `last_words` then gets it and the rank's name, and returns the exit status. The outermost block rules.
    """
    if comm.size == 1 or comm in _GUARDED:
        yield
        return
    _GUARDED.append(comm)
    try:
        comm.barrier()  # A rank that is still busy with the caller's work must not pass for one that waits.
        yield
    except BaseException as error:
        if not all_ranks_failed(comm):
            status = 1
            try:
                status = last_words(error, f"rank {comm.rank} of {comm.size}")
            finally:
                abort(status)
        raise
    finally:
        _GUARDED.pop()


def _roll_call(comm: Communicator, error: BaseException | None) -> list[int] | None:
    """Each rank's place in _KINDS, or None if they are out of step. Only a failed rank loses patience."""
    kind = next(number for number, known in enumerate(_KINDS) if isinstance(error, known))
    kinds = None if comm.out_of_step else comm.roll_call(kind, PATIENCE_SECONDS if kind else inf)
    if kinds is None:
        comm.fall_out()
    return kinds


def abort(status: int) -> NoReturn:
    """End all ranks."""
    from mpi4py import MPI

    sys.stderr.flush()
    time.sleep(0.3)  # A launcher drops the output that it has not yet passed on.
    try:
        MPI.COMM_WORLD.Abort(status)
    finally:
        os._exit(status)  # MPICH's Abort can return before the launcher strikes.
