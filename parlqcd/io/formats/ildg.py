"""ILDG: big-endian links in standard order, in a LIME container with XML records beside them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from math import inf
from pathlib import Path

import numpy as np

from parlqcd.errors import InputError
from parlqcd.gauge.observables import plaquette
from parlqcd.io.formats import scidac
from parlqcd.io.formats.bare import describe_bare
from parlqcd.io.formats.common import lime
from parlqcd.io.formats.common.base import (
    Format,
    Header,
    Metadata,
    extent,
    first_bytes,
    hexadecimal,
    parsed,
    store,
)
from parlqcd.io.formats.common.checksums import scidac_checksum
from parlqcd.io.formats.common.lime import element
from parlqcd.io.formats.common.metadata import (
    TEXT_LIMIT,
    from_entries,
    parse_entries,
    spell_entries,
    to_entries,
)
from parlqcd.lattice.geometry import Lattice, spell
from parlqcd.version import signature

DTYPES = {"32": ">c8", "64": ">c16"}
EXTENTS = ("lx", "ly", "lz", "lt")
DATA, OUR_RECORD = "ildg-binary-data", "parlqcd-info"
SCHEMA = (
    ' xmlns="http://www.lqcd.org/ildg" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'
    ' xsi:schemaLocation="http://www.lqcd.org/ildg/filefmt.xsd"'
)


def _read_header(path: Path, size: Sequence[int] | None) -> Header:
    records, notes = lime.list_records(path)
    data = _links_record(records)
    others = [record for record in records if record.kind.endswith("binary-data") and record != data]
    if others:
        notes.append(f"the file holds {len(others)} more field{'s' * (len(others) > 1)}, besides these links")
    # A field's checksum comes before the next field. Of other records the nearest later one wins.
    end = min((record.offset for record in others if record.offset > data.offset), default=inf)
    nearest_last = sorted(records, key=lambda r: (r.offset > data.offset, -abs(r.offset - data.offset)))
    by_kind = {record.kind: record for record in nearest_last}

    def text(kind: str) -> bytes:
        if kind not in by_kind:
            raise InputError(f"the file has no {kind} record")
        return first_bytes(path, min(by_kind[kind].length, TEXT_LIMIT), by_kind[kind].offset)

    if data.kind == scidac.DATA:
        header = scidac.describe_scidac(text(scidac.FILE), text(scidac.RECORD), data.offset)
    elif "ildg-format" in by_kind:
        header = _parse_format(text("ildg-format"), data.offset)
    else:
        header = describe_bare(path, data.offset, data.length, size)
    if "scidac-checksum" in by_kind and (not others or data.offset < by_kind["scidac-checksum"].offset < end):
        xml = text("scidac-checksum")
        header = replace(header, checksum=tuple(element(xml, name, hexadecimal) for name in ("suma", "sumb")))
    if OUR_RECORD in by_kind:
        if header.checksum is None:
            raise InputError("the file is truncated or damaged: its checksum record is missing")
        entries = parse_entries(text(OUR_RECORD))
        stated = parsed("plaquette", entries.get("plaquette"), float)
        header = replace(header, plaquette=stated, metadata=from_entries(entries))
    elif "xlf-info" in by_kind and (quoted := re.search(rb"plaquette *= *(-?\d+\.\d+)", text("xlf-info"))):
        header = replace(header, quoted_plaquette=float(quoted[1]))
    return header.filling(data.length).noting(*notes)


def _links_record(records: list[lime.Record]) -> lime.Record:
    found = [record for record in records if record.kind == DATA]
    if not found and (fields := [record for record in records if record.kind == scidac.DATA]):
        if len(fields) > 1:
            raise InputError(f"this SciDAC file holds {len(fields)} fields, as a propagator does, not one")
        return fields[0]
    if len(found) != 1:
        raise InputError(f"an ILDG file has one {DATA} record, but this one has {len(found)}")
    return found[0]


def _parse_format(xml: bytes, offset: int) -> Header:
    if b"<field>" in xml and (field := element(xml, "field", str)) != "su3gauge":
        raise InputError(f"the field is {field[:40]!r}, not su3gauge")
    size = tuple(element(xml, name, extent) for name in EXTENTS)
    return Header(size, offset, element(xml, "precision", DTYPES.__getitem__))


def _xml(root: str, elements: dict[str, object], attributes: str = "") -> bytes:
    body = "".join(f"<{name}>{value}</{name}>" for name, value in elements.items())
    return f'<?xml version="1.0" encoding="UTF-8"?><{root}{attributes}>{body}</{root}>'.encode()


def _write(path: Path, lattice: Lattice, links: np.ndarray, metadata: Metadata) -> None:
    stored = links.astype(">c16")
    suma, sumb = scidac_checksum(lattice, stored)
    info = {"creator": lattice.comm.on_root(signature), "plaquette": f"{plaquette(lattice, links):.12f}"}
    field = {"version": "1.0", "field": "su3gauge", "precision": 64}
    field.update(zip(EXTENTS, lattice.size, strict=True))
    sums: dict[str, object] = {"version": "1.0", "suma": f"{suma:08x}", "sumb": f"{sumb:08x}"}
    head = (
        lime.record(OUR_RECORD, spell_entries(info | to_entries(metadata)), lime.BEGIN | lime.END)
        + lime.record("ildg-format", _xml("ildgFormat", field, SCHEMA), lime.BEGIN)
        # The standard asks for a logical file name, and Grid insists. This one tells fields apart.
        + lime.record("ildg-data-lfn", f"lfn://parlqcd/{spell(lattice.size)}/{suma:08x}{sumb:08x}".encode())
        + lime.record_head(DATA, lattice.comm.size * stored.nbytes)
    )
    store(lattice, path, head, stored, lime.record("scidac-checksum", _xml("scidacChecksum", sums), lime.END))


ILDG = Format(
    name="ildg",
    suffix=".ildg",
    aliases=(".lime",),
    recognises=lambda start: start.startswith(lime.MAGIC),
    read_header=_read_header,
    write=_write,
    checksum=scidac_checksum,
)
