"""Where compiled code is kept.

The folder's name is a hash of the kernels' sources, the compilers' versions and the CPU. So an edit
invalidates everything, and different CPUs and releases can share one file system. Nothing is written
inside the package, which may be read-only.
"""

import fcntl
import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite

from parlqcd.kernels.compiler.target import target, vector_bytes

_DIGEST_BYTES = hashlib.sha256().digest_size


@cache
def wanted_folder() -> Path:
    """This code's folder under NUMBA_CACHE_DIR, or else under the user's cache."""
    identity = hashlib.sha256(f"{target()} {llvmlite.__version__} {sys.version_info[:2]}".encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        identity.update(source.read_bytes())
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    return Path(os.path.expanduser(base), "parlqcd", f"{target().cpu}-{identity.hexdigest()[:16]}")


@cache
def cache_folder() -> Path | None:
    """The folder, or None if it cannot be made: each process then compiles for itself."""
    try:
        wanted_folder().mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return wanted_folder()


def describe() -> dict[str, Any]:
    """The target and its cache, for people."""
    return {
        "cpu": target().cpu,
        "vector_bits": 8 * vector_bytes(),
        "cache": str(wanted_folder()),
        "cache_writable": cache_folder() is not None and os.access(wanted_folder(), os.W_OK),
    }


@contextmanager
def one_compiler(name: str) -> Iterator[None]:
    """Let one process compile `name` while the others wait for its result.

    The lock only saves work. Files appear by renaming, so a file system without locks is safe too.
    """
    with ExitStack() as stack:
        if folder := cache_folder():
            with suppress(OSError):
                fcntl.flock(stack.enter_context(open(folder / f"{name}.lock", "a")), fcntl.LOCK_EX)
        yield


def cached(name: str, build: Callable[[], bytes]) -> bytes:
    """What `build` returns, from the cache if a sound copy is there."""
    folder = cache_folder()
    if folder is None:
        return build()
    if code := _read(folder / name):
        return code
    with one_compiler(name):
        if not (code := _read(folder / name)):
            code = build()
            _write(folder / name, code)
    return code


@contextmanager
def verified(home: Path) -> Iterator[None]:
    """Empty the folder `home` unless it is as this block last left it, for a user that trusts its files."""
    seal = home.with_name(f"{home.name}.seal")
    if (before := _fingerprint(home)) != _read(seal):
        shutil.rmtree(home, ignore_errors=True)
        before = b""
    home.mkdir(exist_ok=True)
    yield
    if (after := _fingerprint(home)) != before:
        _write(seal, after)


def _fingerprint(folder: Path) -> bytes:
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).digest()


def _read(path: Path) -> bytes:
    try:
        stored = path.read_bytes()
    except OSError:
        return b""
    digest, code = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
    return code if hashlib.sha256(code).digest() == digest else b""


def _write(path: Path, code: bytes) -> None:
    with suppress(OSError), tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch, path.name)
        draft.write_bytes(hashlib.sha256(code).digest() + code)
        draft.replace(path)
