"""An exception becomes one message and an exit status, and leaves no rank waiting."""

import sys
import time
import traceback
from collections.abc import Callable
from typing import TYPE_CHECKING

from parlqcd.cli.output import Status
from parlqcd.errors import InputError, ParlqcdError
from parlqcd.parallel.launcher import launcher

if TYPE_CHECKING:
    from parlqcd.parallel.communicator import Communicator


def guard_alone(work: Callable[[], Status]) -> Status:
    """Do `work` in a process that is not in touch with any other copies of itself."""
    try:
        return work()
    except (ParlqcdError, MemoryError, KeyboardInterrupt) as error:
        if launcher().rank == 0:
            _tell(error)
        else:
            time.sleep(1)  # A launcher kills all copies when one fails: let the first one speak.
        return _status(error)


def guard_ranks(comm: "Communicator", work: Callable[[], Status]) -> Status:
    """Do `work` on all ranks. If it fails on only some of them, abort all."""
    from parlqcd.parallel.abort import all_or_none

    def last_words(error: BaseException, rank: str) -> Status:
        _tell(error, f"{rank}: ")
        return _status(error)

    try:
        with all_or_none(comm, last_words):
            return work()
    except BaseException as error:
        if comm.rank == 0:
            _tell(error)
        return _status(error)


def _status(error: BaseException) -> Status:
    if isinstance(error, KeyboardInterrupt):
        return Status.INTERRUPTED
    return Status.BAD_INPUT if isinstance(error, InputError) else Status.FAILED


def _tell(error: BaseException, where: str = "") -> None:
    if isinstance(error, ParlqcdError):
        message = str(error)
    elif isinstance(error, KeyboardInterrupt):
        message = "interrupted"
    elif isinstance(error, MemoryError):
        message = f"out of memory. {error}"
    else:
        message = "a fault in the program:\n" + "".join(traceback.format_exception(error))
    print(f"parlqcd: error: {where}{message.rstrip()}", file=sys.stderr, flush=True)
