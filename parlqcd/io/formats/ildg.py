"""ILDG: big-endian links in standard order, in a LIME container with XML records beside them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from parlqcd.errors import InputError
from parlqcd.gauge.observables import plaquette
from parlqcd.io.formats import scidac
from parlqcd.io.formats.bare import describe_bare, precision_of
from parlqcd.io.formats.common import lime
from parlqcd.io.formats.common.base import (
    Format,
    Header,
    Metadata,
    extent,
    hexadecimal,
    parsed,
    store,
)
from parlqcd.io.formats.common.checksums import scidac_checksum
from parlqcd.io.formats.common.lime import element
from parlqcd.io.formats.common.metadata import (
    from_entries,
    parse_entries,
    spell_entries,
    to_entries,
)
from parlqcd.lattice.geometry import Lattice, spell
from parlqcd.version import signature

DTYPES = {"32": ">c8", "64": ">c16"}
EXTENTS = ("lx", "ly", "lz", "lt")
ROWS = {"2": 2, "3": 3}
_WORDS = {">c8": "32 bits", ">c16": "64 bits", 2: "two rows", 3: "three rows"}
FORMAT, DATA, OUR_RECORD = "ildg-format", "ildg-binary-data", "parlqcd-info"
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
    # Among several fields, each has its description before it and its checksum after it.
    start = max((record.offset for record in others if record.offset < data.offset), default=0)
    end = min((record.offset for record in others if record.offset > data.offset), default=inf)
    before = [record for record in records if not others or start < record.offset < data.offset]
    after = [record for record in records if not others or data.offset < record.offset < end]
    descriptions = [record for record in records if record.kind in (FORMAT, scidac.FILE)]
    descriptions += [record for record in before if record.kind in (scidac.RECORD, scidac.GRID)]

    def text(kind: str, among: list[lime.Record]) -> bytes | None:
        """Of the nearest record after the links, or else before them."""
        found = [record for record in among if record.kind == kind]
        found.sort(key=lambda record: (record.offset < data.offset, abs(record.offset - data.offset)))
        return lime.read_text(path, found[0]) if found else None

    header = _describe(path, data, descriptions, size)
    if (xml := text("scidac-checksum", after)) is not None:
        header = replace(header, checksum=tuple(element(xml, name, hexadecimal) for name in ("suma", "sumb")))
    if (ours := text(OUR_RECORD, records)) is not None:
        if header.checksum is None:
            raise InputError("the file is truncated or damaged: its checksum record is missing")
        entries = parse_entries(ours)
        stated = parsed("plaquette", entries.get("plaquette"), float)
        header = replace(header, plaquette=stated, metadata=from_entries(entries))
    elif quoted := re.search(rb"plaquette *= *(-?\d+\.\d+)", text("xlf-info", records) or b""):
        header = replace(header, quoted_plaquette=float(quoted[1]))
    return header.filling(data.length).noting(*notes)


def _describe(
    path: Path, data: lime.Record, records: list[lime.Record], size: Sequence[int] | None
) -> Header:
    """What the records state, and for the rest what the links themselves tell."""
    kinds = {record.kind for record in records}
    for kind in (scidac.FILE, scidac.RECORD):
        if data.kind == scidac.DATA and kind not in kinds:
            raise InputError(f"the file has no {kind} record")
    stated = _agreed(path, records)
    if "size" in stated:
        dtype = stated.get("dtype") or precision_of(path, data.offset)
        header = Header(stated["size"], data.offset, dtype, stated.get("rows", 3))
    else:
        header = describe_bare(path, data.offset, data.length, size)
        if stated.get("dtype", header.dtype) != header.dtype:
            raise InputError(f"the file states {_WORDS[stated['dtype']]}, but has {_WORDS[header.dtype]}")
    for record in records:
        if record.kind == scidac.RECORD:
            scidac.check_objects(lime.read_text(path, record), header)
    if kinds and (FORMAT not in kinds or data.kind == scidac.DATA):
        return replace(header, dialect="scidac", not_unitary="they may be fat or long links")
    return header


def _agreed(path: Path, records: list[lime.Record]) -> dict[str, Any]:
    """The `size`, `dtype` and `rows` that any record states, and no other contradicts."""
    parsers = {
        FORMAT: _parse_format,
        scidac.FILE: scidac.parse_file,
        scidac.RECORD: scidac.parse_record,
        scidac.GRID: scidac.parse_grid,
    }
    first: dict[str, tuple[Any, str]] = {}
    for record in records:
        for name, value in parsers[record.kind](lime.read_text(path, record)).items():
            earlier, source = first.setdefault(name, (value, record.kind))
            if value != earlier:
                one, other = (_WORDS.get(item) or spell(item)[:40] for item in (earlier, value))
                raise InputError(f"its records disagree: {source} states {one}, and {record.kind} {other}")
    return {name: value for name, (value, _) in first.items()}


def _links_record(records: list[lime.Record]) -> lime.Record:
    found = [record for record in records if record.kind == DATA]
    if not found and (fields := [record for record in records if record.kind == scidac.DATA]):
        if len(fields) > 1:
            raise InputError(f"this SciDAC file holds {len(fields)} fields, as a propagator does, not one")
        return fields[0]
    if len(found) != 1:
        raise InputError(f"an ILDG file has one {DATA} record, but this one has {len(found)}")
    return found[0]


def _parse_format(xml: bytes) -> dict[str, Any]:
    """From version 1.2 on, it may say that only the first two `rows` of each link are stored."""
    if b"<field>" in xml and (field := element(xml, "field", str)) != "su3gauge":
        raise InputError(f"the field is {field[:40]!r}, not su3gauge")
    return {
        "size": tuple(element(xml, name, extent) for name in EXTENTS),
        "dtype": element(xml, "precision", DTYPES.__getitem__),
        "rows": element(xml, "rows", ROWS.__getitem__) if b"<rows>" in xml else 3,
    }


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
        + lime.record(FORMAT, _xml("ildgFormat", field, SCHEMA), lime.BEGIN)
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
    is_container=True,
    write=_write,
    checksum=scidac_checksum,
)
