"""Reading a gauge file of any format, with every check that the file allows."""

import stat
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from parlqcd.errors import InputError
from parlqcd.gauge import observables
from parlqcd.gauge.su3 import CENTRE, complete, unitarize
from parlqcd.io.formats.common.base import Format, Header, Metadata
from parlqcd.io.formats.common.checksums import spell_checksum
from parlqcd.io.formats.common.compression import first_plain_bytes, unpacked
from parlqcd.io.formats.common.metadata import with_side_file
from parlqcd.io.formats.common.other_files import START_BYTES, stranger
from parlqcd.io.formats.registry import FORMATS
from parlqcd.io.limits import memory_left, memory_limits
from parlqcd.io.paths import cause_of
from parlqcd.lattice.geometry import TIME, Lattice, spell
from parlqcd.parallel.communicator import Communicator

#: Links computed in 32 bits are unitary to about 5e-7, even when they are stored in 64.
SU3_TOLERANCE = 1e-5
#: 64-bit links that are further from SU(3) than this are worth a note.
DOUBLE_DEFECT = 1e-10
#: The most memory that reading takes, for each site.
PEAK_SITE_BYTES = 4 * 576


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

    def sum(self, values: Any) -> Any:
        """The sum over all ranks of a number, or of an array element by element. All ranks must call it."""
        array = np.asarray(values)
        total = self.lattice.comm.sum(np.array(array, np.result_type(array, float), ndmin=1, order="C"))
        return total.reshape(array.shape)[()]

    def shift(self, field: np.ndarray, mu: int, steps: int = 1) -> np.ndarray:
        """field(x + steps·μ) for a field [t, z, y, x, ...], with μ = 0, 1, 2, 3 for x, y, z, t. Likewise."""
        if mu not in range(4) or np.shape(field)[:4] != self.lattice.shape:
            raise InputError(
                f"shift needs a direction from 0 to 3, and a field whose shape begins with this rank's "
                f"{self.lattice.shape}, not {mu} and {np.shape(field)}"
            )
        shifted = np.array(field)
        for _ in range(abs(steps)):
            shifted = self.lattice.shift(shifted, mu, 1 if steps > 0 else -1)
        return shifted

    def centre_images(self) -> Iterator["GaugeFile"]:
        """Itself, and the two fields whose links in time at t = 0 are multiplied by e^{±2πi/3}."""
        yield self
        for turn in CENTRE[1:]:
            links = self.links.copy()
            links[self.lattice.coordinates()[TIME] == 0, TIME] *= turn
            trace, polyakov = observables.link_trace(self.lattice, links), complex(turn * self.polyakov)
            yield replace(self, links=links, link_trace=trace, polyakov=polyakov)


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
            plain, name, header = comm.on_root(_identify, path, size, stack)
            with _nameless(plain):
                return _read(plain, FORMATS[name], header, Lattice(header.size, comm, grid))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


@contextmanager
def _nameless(plain: Path) -> Iterator[None]:
    """The user knows the file by another name, if it was unpacked."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error).removeprefix(f"{plain}: ")) from error


def _identify(path: Path, size: Sequence[int] | None, stack: ExitStack) -> tuple[Path, str, Header]:
    """The plain file, which lasts as long as the `stack`, its format and its header."""
    try:
        format = _recognise(path)
        plain = stack.enter_context(unpacked(path))
        with _nameless(plain):
            header = format.read_header(plain, size)
        if format.side_file:
            header = with_side_file(header, path)
    except OSError as error:
        raise InputError(cause_of(error, path)) from error
    if size is not None and tuple(size) != header.size:
        raise InputError(f"it holds a {spell(header.size)} lattice, but {spell(size)} is asked for")
    return plain, format.name, header


def _recognise(path: Path) -> Format:
    mode = path.stat().st_mode
    if not stat.S_ISREG(mode):
        raise InputError(f"this is {'a directory' if stat.S_ISDIR(mode) else 'a device or pipe'}, not a file")
    start = first_plain_bytes(path, START_BYTES)
    if not start:
        raise InputError("the file is empty")
    for format in FORMATS.values():
        if format.recognises(start):
            return format
    unknown = f"not a gauge file in a known format ({', '.join(FORMATS)}, scidac)"
    raise InputError(f"this is {stranger(start) or unknown}")


def _read(path: Path, format: Format, header: Header, lattice: Lattice) -> GaugeFile:
    _check_memory(lattice)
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


def _check_memory(lattice: Lattice) -> None:
    needed, limits = lattice.local_volume * PEAK_SITE_BYTES, memory_limits() | memory_left()
    with lattice.comm.together():
        if needed > limits[tightest := min(limits, key=limits.__getitem__)]:
            raise InputError(
                f"reading {spell(lattice.size)} takes {needed / 1e9:.3g} GB of memory on each rank, "
                f"but {tightest} allows {limits[tightest] / 1e9:.3g} GB: use more nodes"
            )


def _check_checksum(format: Format, header: Header, lattice: Lattice, stored: np.ndarray) -> None:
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


def _check_stated(format: Format, name: str, stated: float | None, found: float) -> None:
    if stated is not None and not abs(stated - found) <= format.tolerance:
        hint = f"; it may be {format.look_alike}" if format.look_alike else ""
        raise InputError(f"the file states the {name} {stated:.12g}, but its links give {found:.12g}{hint}")
