"""SciDAC, as QIO writes it: the links and checksum of ILDG, described by other records. It is only read."""

from parlqcd.errors import InputError
from parlqcd.io.formats.common.base import Header, extent
from parlqcd.io.formats.common.lime import element

DATA, FILE, RECORD = "scidac-binary-data", "scidac-private-file-xml", "scidac-private-record-xml"
DTYPES = {"F": ">c8", "D": ">c16"}


def describe_scidac(file: bytes, record: bytes, offset: int) -> Header:
    """The header that the records FILE and RECORD give. Fat links have the same, but are not unitary."""
    if b"<volfmt>" in file and element(file, "volfmt", extent):
        raise InputError("this is one part of a SciDAC field in several files: save it as a single file")
    size = element(file, "dims", lambda text: tuple(map(extent, text.split())))
    if len(size) != 4:
        raise InputError(f"this SciDAC field has {len(size)} dimensions, not 4")
    dtype = element(record, "precision", DTYPES.__getitem__)
    header = Header(size, offset, dtype, dialect="scidac", not_unitary="they may be fat or long links")
    count, each = (element(record, name, extent) for name in ("datacount", "typesize"))
    if count * each != header.site_bytes:
        kind = element(record, "datatype", str)[:40] if b"<datatype>" in record else "objects"
        raise InputError(f"this SciDAC file has {count} {kind} of {each} bytes a site, not four SU(3) links")
    return header
