"""openQCD's exported configurations: little-endian doubles, eight links for each odd site.

The sites run with z fastest, then y, x, t. An odd site n holds the pair U_mu(n), U_mu(n − mu) for
mu = t, x, y, z. Sites z = 2k and 2k + 1 have one odd site between them, so the file is also a field with
four links on every site: the pairs of t and x at even z, those of y and z at odd z. That field is read and
written in blocks like any other, and shifts take each link to its own site, on any process grid.
"""

import struct
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from parlqcd.gauge.observables import plaquette
from parlqcd.io.formats.common.base import Format, Header, Metadata, first_bytes
from parlqcd.io.formats.common.z_fastest import load_z_fastest, store_z_fastest
from parlqcd.lattice.geometry import TIME, Lattice

#: Lt, Lx, Ly, Lz, and the mean of Re Tr U_p.
HEADER = struct.Struct("<4id")
DTYPE = "<c16"
Z = 2


def _pairs(lattice: Lattice) -> Iterator[tuple[int, slice, np.ndarray, int]]:
    """Each direction, its pair's place in a record, the sites that hold it, and the z step to the others."""
    z = lattice.coordinates()[Z]
    for number, mu in enumerate((TIME, 0, 1, 2)):
        z_parity, place = divmod(2 * number, 4)
        yield mu, slice(place, place + 2), z % 2 == z_parity, -1 if z_parity else 1


def _odd(lattice: Lattice) -> np.ndarray:
    return lattice.coordinates().sum(axis=0) % 2 == 1


def _where(sites: np.ndarray, there: np.ndarray, elsewhere: np.ndarray) -> np.ndarray:
    return np.where(np.expand_dims(sites, tuple(range(4, there.ndim))), there, elsewhere)


def _load(lattice: Lattice, path: Path, header: Header) -> np.ndarray:
    records = load_z_fastest(lattice, path, header)
    links, odd = np.empty(records.shape, DTYPE), _odd(lattice)
    for mu, place, holders, step in _pairs(lattice):
        pair = records[..., place, :, :]
        pair = _where(holders, pair, lattice.shift(pair, Z, -step))
        links[..., mu, :, :] = _where(odd, pair[..., 0, :, :], lattice.shift(pair[..., 1, :, :], mu))
    return links


def _write(path: Path, lattice: Lattice, links: np.ndarray, metadata: Metadata) -> None:
    records, odd = np.empty(links.shape, DTYPE), _odd(lattice)
    for mu, place, holders, step in _pairs(lattice):
        pair = np.stack([links[..., mu, :, :], lattice.shift(links[..., mu, :, :], mu, -1)], axis=-3)
        records[holders, place] = _where(odd, pair, lattice.shift(pair, Z, step))[holders]
    head = HEADER.pack(lattice.size[TIME], *lattice.size[:TIME], 3 * plaquette(lattice, links))
    store_z_fastest(lattice, path, head, records)


def _recognises(start: bytes) -> bool:
    """There is no magic number, only four extents that make sense."""
    if len(start) < HEADER.size:
        return False
    extents = HEADER.unpack_from(start)[:4]
    return all(0 < n <= 2**24 and n % 2 == 0 for n in extents)


def _read_header(path: Path, size: Sequence[int] | None) -> Header:
    nt, nx, ny, nz, trace = HEADER.unpack(first_bytes(path, HEADER.size))
    return Header((nx, ny, nz, nt), HEADER.size, DTYPE, plaquette=trace / 3)


OPENQCD = Format(
    name="openqcd",
    suffix=".openqcd",
    recognises=_recognises,
    read_header=_read_header,
    write=_write,
    load=_load,
    side_file=True,
    tolerance=1e-10,
    look_alike="a DDalphaAMG file, which has openQCD's header but another order",
)
