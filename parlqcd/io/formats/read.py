"""Reading a gauge file of any format, with every check that the file allows."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from parlqcd.errors import InputError
from parlqcd.gauge import observables
from parlqcd.gauge.su3 import complete, unitarize
from parlqcd.io.formats.common.base import Header, Metadata, Reader
from parlqcd.io.formats.common.checksums import spell_checksum
from parlqcd.io.formats.identify import identify, nameless
from parlqcd.io.formats.registry import READERS
from parlqcd.io.limits import hosts_of
from parlqcd.lattice.geometry import Lattice
from parlqcd.parallel.communicator import Communicator

#: Links computed in 32 bits are unitary to about 5e-7, even when they are stored in 64.
SU3_TOLERANCE = 1e-5
#: 64-bit links that are further from SU(3) than this are worth a note.
DOUBLE_DEFECT = 1e-10


@dataclass(frozen=True)
class GaugeFile:
    """A verified configuration.

    `links` is this rank's block in natural order: restored to SU(3) if stored in 32 bits, else as stored.
    The observables are those of the links as stored. `checksum` is "ok" or "absent".
    """

    lattice: Lattice
    links: np.ndarray
    format: str
    checksum: str
    plaquette: float
    link_trace: float
    polyakov: complex
    notes: tuple[str, ...]
    metadata: Metadata


def read_gauge(
    path: str | Path,
    comm: Communicator,
    *,
    size: Sequence[int] | None = None,
    grid: Sequence[int] | None = None,
) -> GaugeFile:
    """Read a configuration, whose format is recognised by content. Collective.

    `size` is the lattice that the file must hold. Any fault is an InputError on all ranks.
    """
    path = Path(path)
    try:
        with ExitStack() as stack:
            plain, name, header = comm.on_root(identify, path, size, hosts_of(comm), stack)
            with nameless(plain):
                return _read(plain, READERS[name], header, Lattice(header.size, comm, grid))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _read(path: Path, format: Reader, header: Header, lattice: Lattice) -> GaugeFile:
    links = format.load(lattice, path, header)
    _check_checksum(format, header, lattice, links)
    # Damaged data may overflow or hold NaN; the defect shows both.
    with np.errstate(all="ignore"):
        links = links.astype(np.complex128, copy=False)
        if header.rows == 2:
            links = complete(links)
        defect = lattice.comm.max(np.max([_su3_defect(time_slice) for time_slice in links]))
    _check_su3(lattice, header, links, defect)

    plaquette, link_trace = observables.plaquette(lattice, links), observables.link_trace(lattice, links)
    _check_stated(format, "plaquette", header.plaquette, plaquette)
    _check_stated(format, "link trace", header.link_trace, link_trace)

    notes, single = list(header.notes), np.dtype(header.dtype).itemsize == 8
    if header.checksum is None:
        notes.append("the file has no checksum, so slight damage would go unnoticed")
    if header.quoted_plaquette is not None and abs(header.quoted_plaquette - plaquette) > format.tolerance:
        notes.append(f"the file quotes a plaquette of {header.quoted_plaquette}, but has {plaquette:.8f}")
    if not single and defect > DOUBLE_DEFECT:
        notes.append(f"the 64-bit links are SU(3) only to {defect:.0e}")
    return GaugeFile(
        lattice=lattice,
        links=unitarize(links) if single else links,
        format=header.dialect or format.name,
        checksum="absent" if header.checksum is None else "ok",
        plaquette=plaquette,
        link_trace=link_trace,
        polyakov=observables.polyakov_loop(lattice, links),
        notes=tuple(notes),
        metadata=header.metadata,
    )


def _check_checksum(format: Reader, header: Header, lattice: Lattice, stored: np.ndarray) -> None:
    if header.checksum is None or format.checksum is None:
        return
    if (found := format.checksum(lattice, stored)) != header.checksum:
        raise InputError(
            f"the file is damaged: it states the checksum {spell_checksum(header.checksum)[:40]}, "
            f"but its links give {spell_checksum(found)}"
        )


def _su3_defect(links: np.ndarray) -> float:
    """The largest change of an entry when the links are projected on SU(3); infinite for a zero row."""
    if not np.isfinite(links).all():
        return np.nan
    return float(np.nan_to_num(np.abs(unitarize(links) - links).max(), nan=np.inf, posinf=np.inf))


def _check_su3(lattice: Lattice, header: Header, links: np.ndarray, defect: float) -> None:
    if defect <= SU3_TOLERANCE:
        return
    if np.isnan(defect):
        raise InputError("the links are not SU(3): some hold NaN or infinity")
    if lattice.comm.sum(int(np.sum(~links.any(axis=(-1, -2))))):
        raise InputError("the links are not SU(3): some are zero, from damage or from open boundaries")
    hint = f"; {header.not_unitary}" if header.not_unitary else ""
    raise InputError(f"the links are not SU(3): an entry is off by {defect:.1e}{hint}")


def _check_stated(format: Reader, name: str, stated: float | None, found: float) -> None:
    if stated is not None and not abs(stated - found) <= format.tolerance:
        hint = f"; it may be {format.look_alike}" if format.look_alike else ""
        raise InputError(f"the file states the {name} {stated:.12g}, but its links give {found:.12g}{hint}")
