"""One live run to a folder.

flock alone is not enough: cluster file systems may lack it, or honour it within one node only. So the holder
also writes its name and a heartbeat into the lock file, and a newcomer from another node listens for it.
On SMB a flock is mandatory (flock(2)), so all reading and writing goes through the descriptor that has it.
"""

import fcntl
import json
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO
from uuid import uuid4

from parlqcd.errors import InputError, StorageError
from parlqcd.io.atomic import writing

# Seconds: between beats, without a beat until the holder counts as dead, and for a killed job to go away.
BEAT, SILENCE, GRACE = 1.0, 20.0, 1.0
# Every beat overwrites the same bytes, so it needs no room on a full disk.
RECORD_BYTES = 1024


class FolderLock:
    """Held by one process from construction until `release`."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "lock"
        self._me = {
            "token": uuid4().hex,
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "job": os.environ.get("SLURM_JOB_ID"),
            "since": time.strftime("%Y-%m-%d %H:%M:%S %Z"),
        }
        self._in_use, self._lost = threading.RLock(), False
        with writing(self._path):
            self._file = self._open()
            try:
                self._acquire()
            except BaseException:
                self._file.close()
                raise
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._keep_beating, daemon=True)
        self._heart.start()

    def verify(self) -> None:
        """Raise if another run has taken over, as it may while this one is suspended."""
        if rival := self._rival():
            raise StorageError(f"{self._path.parent} was taken over by {_describe(rival)}")
        with suppress(OSError):
            self._follow_name()
        if self._lost:
            raise StorageError(f"{self._path.parent} was taken over by another run")

    def release(self) -> None:
        """Leave the file empty. Deleting it would let two runs flock two different files."""
        self._released.set()
        self._heart.join()
        with self._file, suppress(OSError):
            if not (self._rival() or self._lost):
                self._file.truncate(0)

    def _open(self) -> BinaryIO:
        return open(os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666), "r+b", buffering=0)

    def _acquire(self) -> None:
        flocked = self._me["flock"] = self._flock()
        if (rival := self._rival()) and self._is_alive(rival, flocked):
            raise self._refusal()
        self._beat()
        if not flocked:
            # Of two runs that start at the same moment, the one that wrote last stays.
            time.sleep(BEAT / 4)
            if self._rival():
                raise self._refusal()

    def _flock(self) -> bool:
        """Take the kernel's lock, or return False if the file system has none."""
        deadline = time.monotonic() + GRACE
        while True:
            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return True
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise self._refusal() from None
                time.sleep(GRACE / 20)
            except OSError:
                return False

    def _is_alive(self, rival: dict[str, Any], flocked: bool) -> bool:
        if rival["host"] == self._me["host"] and ((rival["flock"] and flocked) or not _exists(rival["pid"])):
            return False
        # Watching for a change needs no agreement between the nodes' clocks.
        deadline = time.monotonic() + SILENCE
        while time.monotonic() < deadline:
            time.sleep(BEAT / 4)
            if (latest := self._rival()) != rival:
                return latest is not None
        return False

    def _rival(self) -> dict[str, Any] | None:
        """The holder's record, unless it is ours or there is none."""
        # Opening anew makes NFS refresh its cache, and shows whether the name still means our file.
        with self._in_use, suppress(OSError, ValueError), open(self._path, "rb", buffering=0) as named:
            ours = os.path.sameopenfile(named.fileno(), self._file.fileno())
            record = json.loads(os.pread((self._file if ours else named).fileno(), RECORD_BYTES, 0))
            if isinstance(record, dict) and self._me.keys() <= record.keys():
                return None if record["token"] == self._me["token"] else record
        return None

    def _beat(self) -> None:
        record = json.dumps(self._me | {"beat": time.monotonic()}).ljust(RECORD_BYTES)
        os.pwrite(self._file.fileno(), record.encode(), 0)
        os.fsync(self._file.fileno())  # The file stays open, so nothing else sends it to the server.

    def _keep_beating(self) -> None:
        while not (self._released.wait(BEAT) or self._rival() or self._lost):
            with self._in_use, suppress(OSError):
                self._follow_name()
                if not self._lost:
                    self._beat()

    def _follow_name(self) -> None:
        """Lock the file anew if someone has deleted or replaced it. On SMB only this shows a newcomer."""
        with self._in_use:
            if self._path.exists() and os.path.samestat(self._path.stat(), os.fstat(self._file.fileno())):
                return
            self._file, earlier = self._open(), self._file
            earlier.close()
            try:
                self._flock()
            except InputError:
                self._lost = True

    def _refusal(self) -> InputError:
        rival = self._rival()
        holder = _describe(rival) if rival else "another run"
        return InputError(f"{self._path.parent} is in use by {holder}: stop it, or choose another folder")


def _describe(holder: dict[str, Any]) -> str:
    job = f" (SLURM job {holder['job']})" if holder["job"] else ""
    return f"process {holder['pid']} on {holder['host']}{job}, running since {holder['since']}"


def _exists(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True
