"""NERSC: a text header of `KEY = value` lines, then the links in standard order."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from parlqcd.errors import InputError
from parlqcd.gauge.observables import link_trace, plaquette
from parlqcd.io.formats.common.base import (
    TEXT_LIMIT,
    Format,
    Header,
    Metadata,
    extent,
    first_bytes,
    hexadecimal,
    parsed,
    starts_with_unit_row,
    store,
)
from parlqcd.io.formats.common.checksums import nersc_checksum, spell_checksum
from parlqcd.io.formats.common.metadata import (
    from_entries,
    list_entries,
    spell_entries,
    to_entries,
)
from parlqcd.lattice.geometry import Lattice
from parlqcd.version import signature

ROWS = {"4D_SU3_GAUGE": 2, "4D_SU3_GAUGE_3x3": 3}
#: Codes disagree on the byte order of the bare names.
DTYPES = {
    "IEEE32": (">c8", "<c8"),
    "IEEE32BIG": (">c8",),
    "IEEE32LITTLE": ("<c8",),
    "IEEE64": (">c16", "<c16"),
    "IEEE64BIG": (">c16",),
    "IEEE64LITTLE": ("<c16",),
}


def _read_header(path: Path, size: Sequence[int] | None) -> Header:
    text = first_bytes(path, TEXT_LIMIT)
    end = re.search(rb"\nEND_HEADER[ \r]*\n", text)
    if end is None:
        fault = "truncated" if len(text) < TEXT_LIMIT else f"damaged, or over the limit of {TEXT_LIMIT} bytes"
        raise InputError(f"the NERSC header is {fault}: it has no line END_HEADER")
    lines, offset = list_entries(text[: end.start()]), end.end()
    entries = {"FLOATING_POINT": "IEEE32BIG"} | dict(lines)

    def required(key: str, convert: Callable[[str], Any]) -> Any:
        value = parsed(key, entries.get(key), convert)
        for other in {text for name, text in lines if name == key} - {entries[key]}:
            if parsed(key, other, convert) != value:
                raise InputError(f"the header states {key} as {other[:40]} and as {entries[key][:40]}")
        return value

    def optional(key: str, convert: Callable[[str], Any]) -> Any:
        return required(key, convert) if key in entries else None

    dtypes = required("FLOATING_POINT", DTYPES.__getitem__)
    return Header(
        size=tuple(required(f"DIMENSION_{mu + 1}", extent) for mu in range(4)),
        offset=offset,
        dtype=next((dtype for dtype in dtypes if starts_with_unit_row(path, offset, dtype)), dtypes[0]),
        rows=required("DATATYPE", ROWS.__getitem__),
        checksum=optional("CHECKSUM", lambda text: (hexadecimal(text),)),
        plaquette=optional("PLAQUETTE", float),
        link_trace=optional("LINK_TRACE", float),
        metadata=from_entries(entries),
    )


def _write(path: Path, lattice: Lattice, links: np.ndarray, metadata: Metadata) -> None:
    stored = links.astype(">c16")
    entries: dict[str, object] = {
        "HDR_VERSION": "1.0",
        "DATATYPE": "4D_SU3_GAUGE_3x3",
        "STORAGE_FORMAT": "1.0",
        **{f"DIMENSION_{mu + 1}": lattice.size[mu] for mu in range(4)},
        "LINK_TRACE": f"{link_trace(lattice, links):.12f}",
        "PLAQUETTE": f"{plaquette(lattice, links):.12f}",
        **{f"BOUNDARY_{mu + 1}": "PERIODIC" for mu in range(4)},
        "CHECKSUM": spell_checksum(nersc_checksum(lattice, stored)),
        "ENSEMBLE_ID": "parlqcd",
        "ENSEMBLE_LABEL": "parlqcd",
        "SEQUENCE_NUMBER": metadata.get("step", 0),
        "CREATOR": lattice.comm.on_root(signature),
        "FLOATING_POINT": "IEEE64BIG",
        **to_entries(metadata),
    }
    store(lattice, path, b"BEGIN_HEADER\n" + spell_entries(entries) + b"END_HEADER\n", stored)


NERSC = Format(
    name="nersc",
    suffix=".nersc",
    recognises=lambda start: start.startswith(b"BEGIN_HEADER"),
    read_header=_read_header,
    write=_write,
    checksum=nersc_checksum,
)
