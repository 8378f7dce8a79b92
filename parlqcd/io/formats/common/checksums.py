"""Checksums of fields in natural order. All are collective, and the same on any process grid."""

import zlib

import numpy as np

from parlqcd.io.formats.common.base import Checksum
from parlqcd.io.sites import site_records
from parlqcd.lattice.geometry import Lattice


def nersc_checksum(lattice: Lattice, stored: np.ndarray) -> Checksum:
    """The sum of all 32-bit words, modulo 2³²."""
    return (sum(lattice.comm.allgather(int(_words(stored).sum(dtype=np.uint64)))) % 2**32,)


def milc_checksum(lattice: Lattice, stored: np.ndarray) -> Checksum:
    """sum29 and sum31: the rotated sums of all 32-bit words."""
    return _rotated_sums(lattice, _words(stored))


def scidac_checksum(lattice: Lattice, stored: np.ndarray) -> Checksum:
    """suma and sumb: the rotated sums of each site's CRC-32."""
    records = site_records(stored).reshape(lattice.local_volume, -1)
    # One zlib call a site is faster than a table look-up in numpy for every byte.
    crcs = np.fromiter((zlib.crc32(record) for record in records), np.uint32, len(records))
    return _rotated_sums(lattice, crcs.reshape(*lattice.shape, 1))


def spell_checksum(checksum: Checksum) -> str:
    return " ".join(f"{word:08x}" for word in checksum)


def _words(stored: np.ndarray) -> np.ndarray:
    """The 32-bit words of each site, read in the field's own byte order."""
    return site_records(stored).view(stored.dtype.byteorder + "u4")


def _rotated_sums(lattice: Lattice, words: np.ndarray) -> Checksum:
    """The XOR of word i of the whole lattice rotated left by i mod 29 bits, and the same with 31."""
    count = words.shape[-1]
    sums = np.zeros(2, np.uint32)
    for sites, time_slice in zip(lattice.global_sites(), words, strict=True):
        for k, period in enumerate((29, 31)):
            turns = (np.arange(period)[:, None] * count + np.arange(count)) % period
            left = turns.astype(np.uint32)[sites % period]
            sums[k] ^= np.bitwise_xor.reduce(time_slice << left | time_slice >> (-left & 31), axis=None)
    return tuple(np.bitwise_xor.reduce(lattice.comm.allgather(sums)).tolist())
