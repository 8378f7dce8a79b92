"""Files that appear whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from parlqcd.errors import StorageError
from parlqcd.parallel.communicator import Communicator


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an OSError into a StorageError that names `path` and the cause."""
    try:
        yield
    except OSError as error:
        raise StorageError(f"cannot write {path}: {cause_of(error)}") from error


def cause_of(error: OSError) -> str:
    """The system's short text for an error; h5py puts a paragraph in its place."""
    return os.strerror(error.errno) if error.errno else str(error)


@contextmanager
def atomic_write(comm: Communicator, path: Path) -> Iterator[Path]:
    """Yield an empty file beside `path`, which replaces `path` if the block succeeds. Collective.

    The block must fail on all ranks or on none: wrap work on one rank in `comm.on_root` and `writing`.
    The temporary name is fixed, so the next write reuses what a killed job leaves behind.
    """
    temporary = path.parent / f".{path.name}.partial"
    try:
        comm.on_root(_create, temporary, path)
        with writing(path):
            try:
                yield temporary
            except StorageError as error:
                raise StorageError(str(error).replace(str(temporary), str(path))) from error
        comm.barrier()
        comm.on_root(_publish, temporary, path)
    except BaseException:
        if comm.rank == 0:
            with suppress(OSError):
                temporary.unlink()
        raise


def _create(temporary: Path, path: Path) -> None:
    with writing(path):
        temporary.write_bytes(b"")


def _publish(temporary: Path, path: Path) -> None:
    with writing(path):
        _sync(temporary)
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
