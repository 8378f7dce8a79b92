"""Files that appear whole or not at all, under names that are safe on NFS.

An NFS client keeps a name bound to its old file for a while after another node has renamed it (nfs(5)). So
the ranks share a file only under a *fresh* name: one that is made up for it, and never means another.
"""

import os
import re
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from secrets import token_hex

from parlqcd.errors import StorageError
from parlqcd.io.paths import cause_of, followed
from parlqcd.parallel.communicator import Communicator

_FRESH = re.compile(r"\..+\.[0-9a-f]{16}\.partial", re.DOTALL)
#: What is left of a name's usual 255 bytes, once a fresh name has its own parts.
_LONGEST_STEM = 200


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an OSError into a StorageError that names `path` and the cause."""
    try:
        yield
    except OSError as error:
        raise StorageError(f"cannot write {path}: {cause_of(error, path)}") from error


@contextmanager
def atomic_write(comm: Communicator, path: Path, *, tidy: bool = True) -> Iterator[Path]:
    """Yield an empty file with a fresh name, which replaces `path` if the block succeeds. Collective.

    The block must fail on all ranks or on none: wrap work on one rank in `comm.on_root` and `writing`.
    `tidy` searches the folder for what a killed job has left of the same file.
    """
    temporary = comm.on_root(_create, path, tidy)
    try:
        with writing(path):
            try:
                yield temporary
            except StorageError as error:
                raise StorageError(str(error).replace(str(temporary), str(path))) from error
        comm.barrier()
        comm.on_root(_publish, temporary, path)
    except BaseException:
        _remove(comm, temporary)
        raise


def write_file(path: Path, content: bytes) -> None:
    """Replace a file that the user has named, following links. For one rank."""
    with writing(path):
        if path.exists() and not path.is_file():  # Such as /dev/stdout, which has nothing to lose.
            path.write_bytes(content)
            return
        with atomic_write(Communicator(), followed(path)) as temporary:
            temporary.write_bytes(content)


@contextmanager
def second_name(comm: Communicator, path: Path) -> Iterator[Path]:
    """A fresh name for a file of ours, or `path` where there are no hard links. Collective."""
    name = comm.on_root(_link, path) if comm.size > 1 else path
    try:
        yield name
    finally:
        if name != path:
            _remove(comm, name)


def is_fresh(path: Path) -> bool:
    """Whether ranks other than 0 may open it."""
    return bool(_FRESH.fullmatch(path.name))


def discard_partials(folder: Path, stem: str) -> None:
    """Remove what killed jobs have left of the files whose names match the regular expression `stem`."""
    unfinished = re.compile(rf"\.({stem})(\.[0-9a-f]{{16}})?\.partial")
    with suppress(OSError):
        for name in filter(unfinished.fullmatch, os.listdir(folder)):
            (folder / name).unlink()


def _stem(path: Path) -> str:
    name = os.fsencode(path.name)
    return path.name if len(name) <= _LONGEST_STEM else f"{zlib.crc32(name):08x}"


def _fresh(path: Path) -> Path:
    return path.parent / f".{_stem(path)}.{token_hex(8)}.partial"


def _create(path: Path, tidy: bool) -> Path:
    with writing(path):
        if path.exists() and not path.is_file():
            raise OSError(f"it is {'a folder' if path.is_dir() else 'a device or pipe'}")
        if tidy:
            discard_partials(path.parent, re.escape(_stem(path)))
        (temporary := _fresh(path)).touch(exist_ok=False)
    return temporary


def _link(path: Path) -> Path:
    try:
        os.link(path, name := _fresh(path))
    except OSError:
        return path
    return name


def _remove(comm: Communicator, path: Path) -> None:
    if comm.rank == 0:
        with suppress(OSError):
            path.unlink()


def _publish(temporary: Path, path: Path) -> None:
    with writing(path):
        _sync(temporary)
        with suppress(OSError):
            temporary.chmod(stat.S_IMODE(path.stat().st_mode))
        temporary.replace(path)
    # Some file systems cannot sync a folder. The file is whole either way.
    with suppress(OSError):
        _sync(path.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
