"""Our own format, and the pieces that put links into any HDF5 file.

Rank 0 reserves a contiguous dataset and closes the file; then all ranks use its byte offset. This needs
neither parallel HDF5 nor file locks.
"""

import json
import os
import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from parlqcd.errors import InputError, StorageError
from parlqcd.io.atomic import writing
from parlqcd.io.formats.common.base import (
    LINE_ENDS,
    STRAY_LINE_END,
    TEXT_LIMIT,
    Checksum,
    Format,
    Header,
    Metadata,
    first_bytes,
)
from parlqcd.io.formats.common.checksums import scidac_checksum
from parlqcd.io.formats.common.metadata import from_json
from parlqcd.io.sites import write_sites
from parlqcd.lattice.geometry import Extents, Lattice
from parlqcd.version import VERSION, signature

KIND = b"parlqcd gauge"
FORMAT_VERSION = 1
DTYPE = "<c16"
#: The version of an HDF5 superblock and, from version 2 on, the end of the file.
SUPERBLOCK = struct.Struct("<8xB19xQ")


@contextmanager
def create_hdf5(path: Path) -> Iterator[Any]:
    """A new h5py.File, on one rank. From version 1.8 on, HDF5 checksums its own structures."""
    import h5py

    try:
        with writing(path), h5py.File(path, "w", libver=("v108", "v108"), locking=False) as file:
            yield file
    except RuntimeError as error:
        # This is how h5py reports a failure to close, with the system's error number deep in the text.
        number = re.search(r"errno = (\d+)", str(error))
        raise StorageError(
            f"cannot write {path}: {os.strerror(int(number[1])) if number else error}"
        ) from error


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """An h5py.File to read, on one rank. Whatever damage makes h5py raise becomes an InputError."""
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except (AttributeError, KeyError, OSError, OverflowError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the HDF5 file is damaged: {error}") from error


def reserve_links(group: Any, size: Extents, checksum: Checksum) -> int:
    """Add a dataset `links` without writing it. Returns the offset for `write_sites`, once it is closed."""
    import h5py

    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    links = group.create_dataset("links", (*size[::-1], 4, 3, 3), DTYPE, dcpl=properties)
    links.attrs["checksum"] = np.array(checksum, "<u4")
    return int(links.id.get_offset())


def locate_links(group: Any) -> Header:
    """Where `reserve_links` put the links, for `load_standard`, and their `scidac_checksum`."""
    links = group["links"]
    offset = links.id.get_offset()
    if links.shape[4:] != (4, 3, 3) or links.dtype != DTYPE or offset is None:
        raise InputError("the links are not a contiguous, uncompressed complex128 [t, z, y, x, 4, 3, 3]")
    header = Header(links.shape[3::-1], offset, DTYPE, checksum=tuple(map(int, links.attrs["checksum"])))
    return header.filling(min(links.id.get_storage_size(), group.file.id.get_filesize() - offset))


def _read_header(path: Path, size: Sequence[int] | None) -> Header:
    with open_hdf5(path) as file:
        if file.attrs.get("format") not in (KIND, KIND.decode()):
            raise InputError("this HDF5 file is not a parlqcd gauge configuration")
        if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
            raise InputError(
                f"format version {version} is newer than version {FORMAT_VERSION}, "
                f"which parlqcd {VERSION} reads: upgrade parlqcd"
            )
        notes = _check_length(path)
        attributes = file["metadata"].attrs
        if (length := sum(_bytes_of(attributes.get_id(key)) for key in attributes)) > TEXT_LIMIT:
            raise InputError(f"its metadata have {length} bytes, and the limit is {TEXT_LIMIT}")
        metadata = {key: _from_attribute(value) for key, value in attributes.items()}
        return replace(locate_links(file), metadata=metadata, notes=notes)


def _bytes_of(attribute: Any) -> int:
    return int(attribute.dtype.itemsize * prod(attribute.shape or ()))


def _check_length(path: Path) -> tuple[str, ...]:
    """HDF5 overlooks bytes after the end that its superblock records. Returns the notes."""
    version, end = SUPERBLOCK.unpack(first_bytes(path, SUPERBLOCK.size))
    if version < 2 or (length := path.stat().st_size) <= end:
        return ()
    if first_bytes(path, 3, end) not in LINE_ENDS:
        raise InputError(f"the file is too long: HDF5 accounts for {end} of its {length} bytes")
    return (STRAY_LINE_END,)


def _write(path: Path, lattice: Lattice, links: np.ndarray, metadata: Metadata) -> None:
    stored = links.astype(DTYPE, copy=False)
    checksum = scidac_checksum(lattice, stored)

    def frame() -> int:
        with create_hdf5(path) as file:
            # Strings have a fixed length, since HDF5 keeps the others in a heap without a checksum.
            file.attrs.update(
                format=np.bytes_(KIND), format_version=FORMAT_VERSION, creator=np.bytes_(signature())
            )
            file.create_group("metadata").attrs.update({k: _to_attribute(v) for k, v in metadata.items()})
            return reserve_links(file, lattice.size, checksum)

    write_sites(lattice, path, lattice.comm.on_root(frame), stored)


def _to_attribute(value: Any) -> Any:
    """Numbers and lists of numbers as they are, and anything else as JSON."""
    return value if np.asarray(value).dtype.kind in "biuf" else np.bytes_(json.dumps(value))


def _from_attribute(value: Any) -> Any:
    return from_json(value) if isinstance(value, bytes) else np.asarray(value).tolist()


HDF5 = Format(
    name="hdf5",
    suffix=".h5",
    aliases=(".hdf5", ".hdf"),
    recognises=lambda start: start.startswith(b"\x89HDF\r\n\x1a\n"),
    read_header=_read_header,
    is_container=True,
    write=_write,
    checksum=scidac_checksum,
)
