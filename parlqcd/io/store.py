"""A run's folder: its lock, its last two checkpoints and its history (see docs/files.md)."""

import errno
import os
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from parlqcd.errors import InputError, StorageError
from parlqcd.io.atomic import atomic_write, second_name, writing
from parlqcd.io.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from parlqcd.io.history import History
from parlqcd.io.limits import hosts_of, require_memory_to_read
from parlqcd.io.lock import FolderLock
from parlqcd.io.makers import FIRST_RELEASE, Maker, continued, inferred
from parlqcd.io.paths import absence, cause_of
from parlqcd.io.sealed import DamagedFileError
from parlqcd.lattice.geometry import Lattice
from parlqcd.parallel.communicator import Communicator

T = TypeVar("T")

NEWEST, PREVIOUS = "checkpoint.h5", "checkpoint.previous.h5"
# A reader that a live run overtakes sees what looks like damage, and tries again.
ATTEMPTS, PAUSE_SECONDS = 5, 0.1


@dataclass(frozen=True)
class Run:
    """A run at its newest good checkpoint. `notes` are for the user.

    `history` includes thermalization. It can be large, so a collective call fills it on rank 0 alone.
    `version` saved it last, and `makers` made its steps, in this order.
    """

    input: dict[str, Any]
    input_text: str
    version: str
    tuned: dict[str, Any]
    state: dict[str, Any]
    history: dict[str, np.ndarray]
    notes: list[str]
    makers: list[Maker]

    @property
    def first_release_steps(self) -> int:
        """The rows of `history` up to the last that FIRST_RELEASE made, or 0."""
        return max((maker.steps for maker in self.makers if maker.commit == FIRST_RELEASE), default=0)


def is_run(folder: Path) -> bool:
    """Whether a folder has a checkpoint, good or not."""
    return any(os.path.lexists(folder / name) for name in (NEWEST, PREVIOUS))


def read_run(folder: str | Path) -> Run:
    """Read a run, which may be going on. It needs no MPI, writes nothing, and does not touch the links."""
    return _load(Path(folder), Communicator(), lambda checkpoint: None)[0]


def latest_links(
    folder: str | Path, comm: Communicator, grid: Sequence[int] | None = None
) -> tuple[Lattice, np.ndarray, Run]:
    """The latest configuration of a run, which may be going on. Collective."""

    def configuration(checkpoint: Checkpoint) -> tuple[Lattice, np.ndarray]:
        lattice = Lattice(checkpoint.header.size, comm, grid)
        comm.on_root(require_memory_to_read, lattice.size, hosts_of(comm))
        return lattice, checkpoint.links(lattice)

    run, (lattice, links) = _load(Path(folder), comm, configuration)
    return lattice, links, run


class RunStore:
    """The one writer of a folder, as a context manager. Every method but `append` is collective."""

    def __init__(self, folder: str | Path, comm: Communicator) -> None:
        self.folder = Path(folder)
        self.comm = comm
        self._current: Path | None = None
        # Only rank 0 has the lock, the history and its makers.
        self._lock: FolderLock | None = None
        self._history = History()
        self._makers: list[Maker] = []
        self._unsaved: list[Mapping[str, Any]] = []

    def __enter__(self) -> Self:
        self.comm.on_root(self._open)
        return self

    def __exit__(self, *failure: object) -> None:
        # No communication: the other ranks may not have got here.
        if self._lock:
            self._lock.release()

    def resume(self) -> Run | None:
        """Continue from the newest good checkpoint, or return None if the folder has no checkpoints."""
        if not self.comm.on_root(_has_checkpoints, self.folder):
            return None
        run, checkpoint = _load(self.folder, self.comm, self._verified)
        self._current, self._history, self._unsaved = checkpoint.path, checkpoint.history, []
        self._makers = run.makers
        return run

    def links(self, lattice: Lattice) -> np.ndarray:
        """This rank's links in the checkpoint that was last resumed or saved, on any process grid."""
        assert self._current, "links follow a resume or a save"
        return self.comm.on_root(read_checkpoint, self._current).links(lattice)

    def dimensions(self) -> dict[str, int]:
        """The axes that a step has in each column that is stored."""
        kind = self.comm.broadcast(self._history.recent.dtype)
        return {name: kind[name].ndim for name in kind.names or ()}

    def append(self, record: Mapping[str, Any]) -> None:
        """Add a step, as rank 0 saw it. The next `save` stores it."""
        if self.comm.rank == 0:
            self._unsaved.append({name: np.array(value) for name, value in record.items()})

    def save(
        self,
        lattice: Lattice,
        links: np.ndarray,
        *,
        input: Mapping[str, Any],
        input_text: str,
        tuned: Mapping[str, Any],
        state: Mapping[str, Any],
    ) -> None:
        """Write a checkpoint. After a StorageError nothing is damaged, and it may be tried again."""
        self.comm.on_root(self._prepare)
        contents = {"input": input, "input_text": input_text, "tuned": tuned, "state": state}
        newest = self.folder / NEWEST
        keep = self._newest_is_good()
        with atomic_write(self.comm, newest) as temporary:
            write_checkpoint(lattice, temporary, links, contents, self._history, self._makers)
            if keep:
                self.comm.on_root(self._retire_newest)
        self._current = newest

    def _open(self) -> None:
        if os.path.exists(self.folder) and not os.path.isdir(self.folder):
            raise InputError(f"{self.folder} is a file, not a folder")
        with writing(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
        self._lock = FolderLock(self.folder)

    def _prepare(self) -> None:
        """Make sure that the folder is ours, and bring the history up to date."""
        assert self._lock, "a RunStore is used in a with statement"
        self._lock.verify()
        if self._current is None and _has_checkpoints(self.folder):
            raise StorageError(f"{self.folder} holds a run that was not resumed, and saving would destroy it")
        self._history = self._history.extended(self._unsaved).archived(self.folder)
        self._unsaved = []
        self._makers = continued(self._makers, self._history.steps)

    def _newest_is_good(self) -> bool:
        """Only a checkpoint that we continue from, and that still reads back, may displace the previous."""
        if self._current != self.folder / NEWEST:
            return False
        try:
            with second_name(self.comm, self._current) as path:
                self._verified(self.comm.on_root(read_checkpoint, path))
        except DamagedFileError:
            return False
        return True

    def _verified(self, checkpoint: Checkpoint) -> Checkpoint:
        checkpoint.links(Lattice(checkpoint.header.size, self.comm))
        return checkpoint

    def _retire_newest(self) -> None:
        with writing(self.folder / PREVIOUS):
            (self.folder / NEWEST).replace(self.folder / PREVIOUS)


def _has_checkpoints(folder: Path) -> bool:
    # A live run renames the first to the second, so in this order one is always seen.
    for name in (NEWEST, PREVIOUS):
        try:
            (folder / name).lstat()  # A broken link stands for a checkpoint that is lost, not for none.
            return True
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.ENOTDIR):
                raise InputError(f"{folder} cannot be read: {cause_of(error, folder)}") from error
    return False


def _load(folder: Path, comm: Communicator, use: Callable[[Checkpoint], T]) -> tuple[Run, T]:
    """The run at the newest checkpoint in which neither we nor `use` find damage, and what `use` returns."""
    comm.on_root(_require_run, folder)
    faults: dict[str, str] = {}
    for name in (NEWEST, NEWEST, PREVIOUS) * ATTEMPTS:
        try:
            checkpoint = comm.on_root(read_checkpoint, folder / name)
            result = use(checkpoint)
            with comm.together():
                history = checkpoint.history.columns(folder) if comm.rank == 0 else {}
        except DamagedFileError as error:
            faults[name] = str(error)
            if name == NEWEST and not os.path.exists(folder / name):
                time.sleep(PAUSE_SECONDS)
            continue
        fallback = f"{faults.get(NEWEST)}; using the previous checkpoint, at step {checkpoint.history.steps}"
        notes = [fallback] if name == PREVIOUS else []
        contents = checkpoint.contents
        makers = checkpoint.makers or comm.on_root(inferred, contents["version"], contents["state"], history)
        return Run(**contents, history=history, notes=notes, makers=makers), result
    raise InputError(f"{folder} has no good checkpoint: {'; '.join(dict.fromkeys(faults.values()))}")


def _require_run(folder: Path) -> None:
    if _has_checkpoints(folder):
        return
    if not os.path.isdir(folder):
        cause = absence(folder)
    elif (folder / "lock").exists():
        cause = "its run has not written a checkpoint yet"
    else:
        cause = f"it has no {NEWEST}"
    raise InputError(f"{folder} is not a run folder: {cause}")
