"""What is wrong with a path, in words. The system's own text misleads where a symbolic link is broken."""

import errno
import os
from pathlib import Path

_ABOUT_THE_PATH = (errno.ENOENT, errno.EEXIST, errno.ENOTDIR, errno.ELOOP)


def cause_of(error: OSError, path: Path | None = None) -> str:
    """The cause of an error on `path`, or the system's short text; h5py puts a paragraph in its place."""
    if path is not None and error.errno in _ABOUT_THE_PATH and (found := obstacle(path)):
        return found
    return os.strerror(error.errno) if error.errno else str(error)


def obstacle(path: Path) -> str | None:
    """The broken link that `path` is or passes through, or the file that it takes for a folder."""
    for part in (path, *path.parents):
        name = "it" if part == path else part
        if os.path.exists(part):
            return None if part == path or os.path.isdir(part) else f"{name} is a file, not a folder"
        if os.path.islink(part):
            return f"{name} is a broken link to {os.readlink(part)}"
    return None


def absence(path: Path) -> str:
    """Why nothing is found at `path`."""
    try:
        path.stat()
    except OSError as error:
        return obstacle(path) or ("it does not exist" if error.errno == errno.ENOENT else cause_of(error))
    return "it is a file" if os.path.isfile(path) else "it holds nothing to read"


def unwritable(path: Path) -> str | None:
    """Why a file cannot be written at `path`, as far as one can tell without trying."""
    if os.path.isdir(path):
        return "it is a folder"
    try:
        if not os.path.exists(path) and not os.path.isdir(followed(path).parent):
            return obstacle(path) or f"there is no folder {path.parent}"
    except OSError as error:
        return cause_of(error)
    return None


def followed(path: Path) -> Path:
    """The file that a link points to, so that replacing the file keeps the link."""
    if not os.path.islink(path):
        return path
    target = Path(os.path.realpath(path))
    if os.path.islink(target) or not os.path.isdir(target.parent):
        raise OSError(obstacle(path))
    return target
