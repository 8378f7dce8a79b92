"""Precision and size of big-endian links in standard order that come with no description."""

from collections.abc import Sequence
from itertools import pairwise
from math import isqrt, sqrt
from pathlib import Path

import numpy as np

from parlqcd.errors import InputError
from parlqcd.gauge.su3 import dagger, trace_product
from parlqcd.io.formats.common.base import Header, starts_with_unit_row
from parlqcd.lattice.geometry import Extents, spell

SAMPLES = 512
#: The spread of Re Tr U / 3 over SU(3), and so of a "plaquette" of unrelated links.
RANDOM_SPREAD = 1 / sqrt(18)


def precision_of(path: Path, offset: int) -> str:
    """The type of the links, which unitarity tells."""
    dtype = next((dtype for dtype in (">c16", ">c8") if starts_with_unit_row(path, offset, dtype)), None)
    if dtype is None:
        raise InputError("the file does not state its precision, and the data are not SU(3) in 32 or 64 bits")
    return dtype


def describe_bare(path: Path, offset: int, length: int, size: Sequence[int] | None) -> Header:
    """The header that the data lack. The plaquettes tell the size, or check the one that is asked for."""
    dtype = precision_of(path, offset)
    volume, rest = divmod(length, 36 * np.dtype(dtype).itemsize)
    guess = None
    if volume and not rest and volume % 16 == 0:
        guess = _guess_size(np.memmap(path, dtype, "r", offset, (volume, 4, 3, 3)))
    silent = "the file does not state its size"
    if size is None:
        if guess is None:
            advice = "give its size, with --lattice or read_configuration(size=...)"
            raise InputError(f"{silent}, and the data do not reveal an SU(3) lattice: {advice}")
        return Header(guess, offset, dtype).noting(f"{silent}; {spell(guess)} is a guess from the plaquettes")
    header = Header(tuple(size), offset, dtype)
    if guess is None:
        return header.noting(f"{silent}, and its plaquettes cannot confirm {spell(size)}")
    if guess != header.size:
        raise InputError(f"its plaquettes show a {spell(guess)} lattice, but {spell(size)} is asked for")
    return header


def _guess_size(links: np.ndarray) -> Extents | None:
    """The neighbours in y, z and t are Lx, Lx Ly and Lx Ly Lz sites away: there the plaquettes close."""
    volume = len(links)
    small = [d for d in range(1, isqrt(volume) + 1) if volume % d == 0]
    strides = [d for d in {*small, *(volume // d for d in small)} if d % 2 == 0 and volume % (2 * d) == 0]
    samples = min(SAMPLES, volume // 4)
    found = [1]
    for mu in (1, 2, 3):
        ranked = sorted((_sample_plaquette(links, mu, stride, samples), stride) for stride in strides)
        (second, _), (best, stride) = ranked[-2:]
        if not best - second > 3 * RANDOM_SPREAD / sqrt(samples) or stride % (2 * found[-1]):
            return None
        found.append(stride)
    return tuple(b // a for a, b in pairwise([*found, volume]))


def _sample_plaquette(links: np.ndarray, mu: int, stride: int, samples: int) -> float:
    """The x-mu plaquette, on sites where both coordinates are even, so that it crosses no boundary."""
    block, within = np.divmod(2 * np.arange(samples), stride)
    site = 2 * stride * block + within
    with np.errstate(all="ignore"):
        there, back = links[site, 0] @ links[site + 1, mu], links[site, mu] @ links[site + stride, 0]
        return trace_product(there, dagger(back)).real / (3 * samples)
