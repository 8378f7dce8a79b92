"""ILDG: big-endian links in standard order, in a LIME container with XML records beside them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from parlqcd.errors import InputError
from parlqcd.gauge.observables import plaquette
from parlqcd.io.formats import lime
from parlqcd.io.formats.bare import describe_bare
from parlqcd.io.formats.base import Format, Header, Metadata, extent, first_bytes, hexadecimal, parsed, store
from parlqcd.io.formats.checksums import scidac_checksum
from parlqcd.io.formats.metadata import TEXT_LIMIT, from_entries, parse_entries, spell_entries, to_entries
from parlqcd.lattice.geometry import Lattice
from parlqcd.version import VERSION

DTYPES = {"32": ">c8", "64": ">c16"}
EXTENTS = ("lx", "ly", "lz", "lt")
OUR_RECORD = "parlqcd-info"
SCHEMA = (
    ' xmlns="http://www.lqcd.org/ildg" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'
    ' xsi:schemaLocation="http://www.lqcd.org/ildg/filefmt.xsd"'
)


def _read_header(path: Path, size: Sequence[int] | None) -> Header:
    records = lime.list_records(path)
    data = _links_record(records)
    # A file may hold other fields too, each followed by its checksum: the nearest later record wins.
    nearest_last = sorted(records, key=lambda r: (r.offset > data.offset, -abs(r.offset - data.offset)))
    by_kind = {record.kind: record for record in nearest_last}

    def text(kind: str) -> bytes:
        return first_bytes(path, min(by_kind[kind].length, TEXT_LIMIT), by_kind[kind].offset)

    if "ildg-format" in by_kind:
        header = _parse_format(text("ildg-format"), data.offset)
    else:
        header = describe_bare(path, data.offset, data.length, size)
    if "scidac-checksum" in by_kind:
        xml = text("scidac-checksum")
        header = replace(
            header, checksum=tuple(_element(xml, name, hexadecimal) for name in ("suma", "sumb"))
        )
    if OUR_RECORD in by_kind:
        if header.checksum is None:
            raise InputError("the file is truncated or damaged: its checksum record is missing")
        entries = parse_entries(text(OUR_RECORD))
        stated = parsed("plaquette", entries.get("plaquette"), float)
        header = replace(header, plaquette=stated, metadata=from_entries(entries))
    elif "xlf-info" in by_kind and (quoted := re.search(rb"plaquette *= *(-?\d+\.\d+)", text("xlf-info"))):
        header = replace(header, quoted_plaquette=float(quoted[1]))
    return header.filling(data.length)


def _links_record(records: list[lime.Record]) -> lime.Record:
    found = [record for record in records if record.kind == "ildg-binary-data"]
    if not found and any(record.kind == "scidac-binary-data" for record in records):
        raise InputError("this is a SciDAC file, which may hold a propagator or fat links; save it as ILDG")
    if len(found) != 1:
        raise InputError(f"an ILDG file has one ildg-binary-data record, but this one has {len(found)}")
    return found[0]


def _parse_format(xml: bytes, offset: int) -> Header:
    if b"<field>" in xml and (field := _element(xml, "field", str)) != "su3gauge":
        raise InputError(f"the field is {field[:40]!r}, not su3gauge")
    size = tuple(_element(xml, name, extent) for name in EXTENTS)
    return Header(size, offset, _element(xml, "precision", DTYPES.__getitem__))


def _element(xml: bytes, name: str, convert: Callable[[str], Any]) -> Any:
    """An element's value, found by pattern, since real files hold ill-formed XML."""
    match = re.search(f"<{name}>([^<]*)<", xml.decode("latin-1"))
    return parsed(f"<{name}>", match[1].strip() if match else None, convert)


def _xml(root: str, elements: dict[str, object], attributes: str = "") -> bytes:
    body = "".join(f"<{name}>{value}</{name}>" for name, value in elements.items())
    return f'<?xml version="1.0" encoding="UTF-8"?><{root}{attributes}>{body}</{root}>'.encode()


def _write(path: Path, lattice: Lattice, links: np.ndarray, metadata: Metadata) -> None:
    stored = links.astype(">c16")
    suma, sumb = scidac_checksum(lattice, stored)
    info = {"creator": f"parlqcd {VERSION}", "plaquette": f"{plaquette(lattice, links):.12f}"}
    field = {"version": "1.0", "field": "su3gauge", "precision": 64}
    field.update(zip(EXTENTS, lattice.size, strict=True))
    sums: dict[str, object] = {"version": "1.0", "suma": f"{suma:08x}", "sumb": f"{sumb:08x}"}
    head = (
        lime.record(OUR_RECORD, spell_entries(info | to_entries(metadata)), lime.BEGIN | lime.END)
        + lime.record("ildg-format", _xml("ildgFormat", field, SCHEMA), lime.BEGIN)
        + lime.record_head("ildg-binary-data", lattice.comm.size * stored.nbytes)
    )
    store(lattice, path, head, stored, lime.record("scidac-checksum", _xml("scidacChecksum", sums), lime.END))


ILDG = Format(
    name="ildg",
    suffix=".ildg",
    recognises=lambda start: start.startswith(lime.MAGIC),
    read_header=_read_header,
    write=_write,
    checksum=scidac_checksum,
)
