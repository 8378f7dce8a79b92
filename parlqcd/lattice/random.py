"""Random numbers as a function of seed, purpose, step and global site.

Nothing has a state, so the chain is the same on any number of ranks and needs no generator in a checkpoint.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from parlqcd.kernels.philox import philox


class Purpose(IntEnum):
    """Independent streams. The values are part of what a seed means: never renumber them."""

    START = 0
    MOMENTA = 1
    PSEUDOFERMION = 2
    HMC_TEST = 3
    GAUGE_TEST = 4
    NOISE_TEST = 5
    PILOT_NOISE = 6
    SERIES_NOISE = 7
    SERIES_LENGTH = 8
    SPECTRUM = 9
    ABSOLUTE_NOISE = 10
    MEASUREMENT = 11
    HEATBATH = 12
    HEATBATH_TEST = 13
    SWEEP_ORDER = 14
    DETERMINANT_NOISE = 15
    DETERMINANT_LENGTH = 16
    COARSE_NOISE = 20
    FINE_SOLVE = 21
    MODE_SEARCH = 22
    BOUNDARY_NOISE = 23
    BOUNDARY_DEPTH = 24
    ANGLE_TURN = 25


@dataclass(frozen=True)
class Stream:
    """The random numbers of one purpose at one step; `index` tells apart several fields."""

    seed: int
    purpose: Purpose
    step: int = 0
    index: int = 0

    def words(self, sites: np.ndarray, blocks: int) -> np.ndarray:
        """Random 32-bit words, [*sites.shape, blocks, 4]."""
        counters = np.empty((*sites.shape, blocks, 4), np.uint32)
        counters[..., 0] = sites[..., None] & 0xFFFFFFFF
        counters[..., 1] = (sites[..., None] >> 32 << 16) + np.arange(blocks)
        counters[..., 2] = self.step
        counters[..., 3] = self.purpose << 24 | self.index
        philox(counters.reshape(-1, 4), self.seed & 0xFFFFFFFF, self.seed >> 32)
        return counters

    def uniform_pairs(self, sites: np.ndarray, pairs: int) -> np.ndarray:
        """Numbers in (0, 1), [*sites.shape, pairs, 2]."""
        return ((self.words(sites, pairs).view("<u8") >> 12) + 0.5) * 2.0**-52

    def uniform(self, count: int = 1) -> np.ndarray:
        """Numbers in (0, 1) that belong to no site, the same on every rank."""
        return self.uniform_pairs(np.arange(count), 1)[:, 0, 0]

    def gaussian(self, sites: np.ndarray, count: int) -> np.ndarray:
        """Complex numbers with density e^{−|z|²}/π, [*sites.shape, count]."""
        pairs = self.uniform_pairs(sites, count)
        # e^{2iφ} = (1 + it)²/(1 + t²) with t = tan φ, which numpy computes several times as fast.
        t, z = np.tan(np.pi * pairs[..., 1]), np.empty(pairs.shape[:-1], complex)
        scale = np.sqrt(-np.log(pairs[..., 0])) / (1 + t * t)
        z.real, z.imag = scale * (1 - t * t), 2 * scale * t
        return z

    def z2(self, sites: np.ndarray, count: int) -> np.ndarray:
        """`count` entries (±1 ± i)/√2 at each of `sites` [site, lane], folded as [site, entry, 2, lane]."""
        bits = self.words(sites, 1)[:, None, :, 0, 0] >> np.arange(2 * count, dtype=np.uint32)[:, None] & 1
        return ((bits - 0.5) * np.sqrt(2)).reshape(len(sites), count, 2, -1)
