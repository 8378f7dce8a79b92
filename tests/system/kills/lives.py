"""One life of a run: `parlqcd run`, from its start to its end or to SIGKILL.

A new Python takes seconds to import and load the kernels. So each rank is a fork of this process, which has
done that, but has not started MPI and has no file of the run open. The fork calls the real command.
"""

import io
import json
import os
import re
import select
import signal
import socket
import subprocess
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, NoReturn

from parlqcd.cli.main import main
from parlqcd.parallel import world
from parlqcd.parallel.launcher import launcher

PATIENCE_SECONDS = 600
_FILE_EVENTS = {"open", "os.rename", "os.link", "os.remove", "os.mkdir", "os.chmod"}


class StudyError(Exception):
    """A run has not behaved as the manual says."""


@dataclass(frozen=True)
class Kill:
    """SIGKILL for the `victim`, `delay` seconds after rank 0 comes to its file operation number `operation`.

    Only files whose names have this `ending` count. With no delay, that operation never happens. The other
    rank lives on for `lag` seconds, as it does until a launcher notices.
    """

    operation: int
    ending: str
    delay: float
    victim: int
    lag: float


def warm_up(command: Callable[[Path], Sequence[str]]) -> None:
    """Make a run in this process, without MPI, so that its forks find the kernels loaded."""
    with _without_mpi(), tempfile.TemporaryDirectory() as scratch, redirect_stdout(io.StringIO()):
        status = main(command(Path(scratch)))
    if status:
        raise StudyError(f"a plain run ends with status {status}")


def live(arguments: Sequence[str], folder: Path, ranks: int, kill: Kill | None, log: Path) -> bool:
    """Run the command that writes `folder`. Returns whether the `kill` came before its end."""
    alarm, bell = os.pipe()
    with open(alarm, "rb", 0) as ringing, _places(ranks) as places, log.open("wb") as output:
        pids = []
        for rank, (environment, line) in enumerate(places):
            if (pid := os.fork()) == 0:
                os.dup2(output.fileno(), 1)
                os.dup2(output.fileno(), 2)
                if kill and rank == 0:
                    _ring_at(kill, folder, bell)
                _be_rank(arguments, environment, line)
            pids.append(pid)
        os.close(bell)
        ended, leftovers = False, []
        try:
            if not select.select([ringing], [], [], PATIENCE_SECONDS)[0]:
                raise StudyError(f"the run hangs: see {log}")
            ended = not ringing.read(1)  # The pipe closes when the last rank exits.
            if kill and not ended:
                leftovers = [file for pid in pids for file in _shared_memory(pid)] if ranks > 1 else []
                time.sleep(kill.delay)
                os.kill(pids[kill.victim], signal.SIGKILL)
                time.sleep(kill.lag)
        finally:
            for pid in [] if ended else pids:
                os.kill(pid, signal.SIGKILL)
            statuses = [os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) for pid in pids]
            for file in leftovers:
                file.unlink(missing_ok=True)
    killed = kill is not None and not ended and statuses[kill.victim] == -signal.SIGKILL
    if not killed and set(statuses) - ({0} if ended else {0, -signal.SIGKILL}):
        raise StudyError(f"the run ends with the statuses {statuses}: see {log}")
    return killed


def _shared_memory(pid: int) -> list[Path]:
    """The files in which MPICH keeps a rank's shared memory. It removes them only at a clean end."""
    return [*map(Path, re.findall(r"/dev/shm/mpich_shm_\w+$", Path(f"/proc/{pid}/maps").read_text(), re.M))]


@contextmanager
def _without_mpi() -> Iterator[None]:
    earlier = os.environ.copy()
    os.environ["PARLQCD_MPI"] = "off"
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(earlier)
        for value in vars(world).values():
            getattr(value, "cache_clear", lambda: None)()


@contextmanager
def _places(ranks: int) -> Iterator[list[tuple[dict[str, str], list[int]]]]:
    """The environment of each rank, and its line to the launcher if that is a descriptor."""
    if ranks == 1:
        yield [(dict(os.environ), [])]
        return
    with ExitStack() as stack:
        address = f"{stack.enter_context(tempfile.TemporaryDirectory())}/socket"
        listener = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
        listener.bind(address)
        listener.listen()
        listener.settimeout(PATIENCE_SECONDS)
        stand_in = [sys.executable, "-IS", str(Path(__file__).with_name("stand_in.py")), address]
        quiet: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        stack.enter_context(subprocess.Popen(["mpiexec", "-n", str(ranks), *stand_in], **quiet))
        places = []
        for _ in range(ranks):
            message, line, *_ = socket.recv_fds(stack.enter_context(listener.accept()[0]), 2**20, 1)
            for descriptor in line:
                stack.callback(os.close, descriptor)
            places.append((json.loads(message), line))
        yield sorted(places, key=lambda place: launcher(place[0]).rank)


def _ring_at(kill: Kill, folder: Path, bell: int) -> None:
    operations = count()

    def hook(event: str, details: tuple[Any, ...]) -> None:
        name = str(details[0]) if event in _FILE_EVENTS else ""
        if name.startswith(str(folder)) and name.endswith(kill.ending) and next(operations) == kill.operation:
            os.write(bell, b"!")
            time.sleep(0 if kill.delay else PATIENCE_SECONDS)

    sys.addaudithook(hook)


def _be_rank(arguments: Sequence[str], environment: Mapping[str, str], line: list[int]) -> NoReturn:
    status = 1
    try:
        os.environ.update(environment)
        os.environ.setdefault(
            "MPIR_CVAR_ENABLE_HEAVY_YIELD", "1"
        )  # A waiting rank leaves its core to others.
        if line:
            os.environ["PMI_FD"] = str(line[0])
        status = main(arguments)
        if (mpi := sys.modules.get("mpi4py.MPI")) and mpi.Is_initialized():
            mpi.Finalize()
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)
