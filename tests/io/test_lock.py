import errno
import json
import os
import subprocess
import sys
import threading
import time
from collections import defaultdict

import pytest

from parlqcd.errors import InputError, StorageError
from parlqcd.io import lock
from parlqcd.io.lock import FolderLock


def unsupported(*_):
    raise OSError(errno.ENOSYS, "no flock here")


@pytest.fixture(autouse=True, params=["flock", "no flock", "flock that locks nothing"])
def file_system(request, monkeypatch):
    for name, seconds in {"BEAT": 0.02, "SILENCE": 0.5, "GRACE": 0.05}.items():
        monkeypatch.setattr(lock, name, seconds)
    if request.param != "flock":
        monkeypatch.setattr(
            lock.fcntl, "flock", unsupported if request.param == "no flock" else lambda *_: None
        )
    if request.param == "flock that locks nothing":
        nodes = (f"node{number}" for number in range(10))
        monkeypatch.setattr(lock.socket, "gethostname", lambda: next(nodes))


def test_a_live_holder_is_named_and_keeps_the_lock(tmp_path):
    first = FolderLock(tmp_path)
    with pytest.raises(InputError, match=f"in use by process {os.getpid()} on "):
        FolderLock(tmp_path)
    first.verify()
    first.release()
    FolderLock(tmp_path).release()


def test_a_killed_holder_does_not_block(tmp_path):
    script = "import os, pathlib, parlqcd.io.lock as m; m.FolderLock(pathlib.Path()); os.kill(os.getpid(), 9)"
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == -9
    assert b"pid" in (tmp_path / "lock").read_bytes()
    FolderLock(tmp_path).release()
    assert (tmp_path / "lock").read_bytes() == b""


def test_a_silent_holder_on_another_node_is_waited_for(tmp_path):
    first = FolderLock(tmp_path)
    record = (tmp_path / "lock").read_text()
    first.release()
    (tmp_path / "lock").write_text(record.replace('"host": "', '"host": "far-'))
    start = time.monotonic()
    FolderLock(tmp_path).release()
    assert time.monotonic() - start >= lock.SILENCE


def test_a_holder_notices_a_takeover(tmp_path, monkeypatch):
    monkeypatch.setattr(FolderLock, "_keep_beating", lambda self: None)
    suspended = FolderLock(tmp_path)
    (tmp_path / "lock").unlink()
    newcomer = FolderLock(tmp_path)
    with pytest.raises(StorageError, match="taken over"):
        suspended.verify()
    suspended.release()
    assert b"pid" in (tmp_path / "lock").read_bytes()
    newcomer.release()


def test_only_the_descriptor_with_the_flock_reads_and_writes(tmp_path, monkeypatch):
    """On SMB any other would be refused."""
    used, beats = defaultdict(set), threading.Semaphore(0)

    def watch(module, name):
        function = getattr(module, name)

        def watched(file, *args):
            used[name].add(file if isinstance(file, int) else file.fileno())
            if name == "pwrite":
                beats.release()
            return function(file, *args)

        monkeypatch.setattr(module, name, watched)

    for module, name in ((lock.fcntl, "flock"), (os, "pread"), (os, "pwrite")):
        watch(module, name)
    holder = FolderLock(tmp_path)
    assert all(beats.acquire(timeout=60) for _ in range(3))
    holder.verify()
    holder.release()
    assert used["flock"] == used["pread"] == used["pwrite"] != set()


def test_a_deleted_lock_comes_back(tmp_path):
    holder = FolderLock(tmp_path)
    (tmp_path / "lock").unlink()
    holder.verify()
    for _ in range(3000):
        if (tmp_path / "lock").read_bytes():
            break
        time.sleep(lock.BEAT)
    assert json.loads((tmp_path / "lock").read_bytes())["pid"] == os.getpid()
    holder.release()


@pytest.mark.parametrize("rubbish", [b"\xff\x00", b"[1]", b'{"pid": 1}'])
def test_a_garbled_lock_does_not_block(rubbish, tmp_path):
    (tmp_path / "lock").write_bytes(rubbish)
    FolderLock(tmp_path).release()
    assert (tmp_path / "lock").read_bytes() == b""
