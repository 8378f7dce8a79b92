"""What the records of QIO and of Grid state about a field. The links and the checksum are those of ILDG."""

import re
from typing import Any

from parlqcd.errors import InputError
from parlqcd.io.formats.common.base import Header, extent, parsed
from parlqcd.io.formats.common.lime import element, has_element
from parlqcd.lattice.geometry import Extents

DATA, FILE, RECORD = "scidac-binary-data", "scidac-private-file-xml", "scidac-private-record-xml"
GRID = "grid-format"
DTYPES = {"F": ">c8", "D": ">c16"}
GRID_DTYPES = {"IEEE32BIG": ">c8", "IEEE64BIG": ">c16"}


def parse_file(xml: bytes) -> dict[str, Any]:
    """The `size` in a FILE record."""
    if has_element(xml, "volfmt") and element(xml, "volfmt", extent):
        raise InputError("this is one part of a SciDAC field in several files: save it as a single file")
    if not has_element(xml, "dims"):
        return {}
    return {"size": _four(element(xml, "dims", lambda text: tuple(map(extent, text.split()))))}


def parse_record(xml: bytes) -> dict[str, Any]:
    """The `dtype` in a RECORD."""
    return {"dtype": element(xml, "precision", DTYPES.__getitem__)} if has_element(xml, "precision") else {}


def parse_grid(xml: bytes) -> dict[str, Any]:
    """The `size` and `dtype` in a GRID record."""
    stated: dict[str, Any] = {}
    listed = xml.partition(b"<dimension>")[2].partition(b"</dimension>")[0].decode("latin-1")
    if extents := re.findall("<elem>([^<]*)", listed):
        stated["size"] = _four(tuple(parsed("<dimension>", text, extent) for text in extents))
    if has_element(xml, "floating_point"):
        stated["dtype"] = element(xml, "floating_point", GRID_DTYPES.__getitem__)
    return stated


def check_objects(xml: bytes, header: Header) -> None:
    """A RECORD must describe four links a site, whole or as they are stored. Fat links pass too."""
    if not (has_element(xml, "datacount") and has_element(xml, "typesize")):
        return
    count, each = (element(xml, name, extent) for name in ("datacount", "typesize"))
    if count * each not in (header.site_bytes, header.site_bytes // header.rows * 3):
        kind = element(xml, "datatype", str)[:40] if has_element(xml, "datatype") else "objects"
        raise InputError(f"this SciDAC file has {count} {kind} of {each} bytes a site, not four SU(3) links")


def _four(size: Extents) -> Extents:
    if len(size) != 4:
        raise InputError(f"this SciDAC field has {len(size)} dimensions, not 4")
    return size
