"""The counter-based generator Philox4x32-10 (Salmon, Moraes, Dror and Shaw, SC11)."""

import numpy as np

from parlqcd.kernels.compiler.scalar import compiled


@compiled("void(u4[:, ::1], u8, u8)")
def philox(counters: np.ndarray, key0: int, key1: int) -> None:
    """Replace each row of four words by its random image under the key."""
    low, half = np.uint64(0xFFFFFFFF), np.uint64(32)
    for i in range(len(counters)):
        a, b = np.uint64(counters[i, 0]), np.uint64(counters[i, 1])
        c, d = np.uint64(counters[i, 2]), np.uint64(counters[i, 3])
        k0, k1 = np.uint64(key0), np.uint64(key1)
        for _ in range(10):
            p, q = a * np.uint64(0xD2511F53), c * np.uint64(0xCD9E8D57)
            a, b, c, d = (q >> half) ^ b ^ k0, q & low, (p >> half) ^ d ^ k1, p & low
            k0, k1 = (k0 + np.uint64(0x9E3779B9)) & low, (k1 + np.uint64(0xBB67AE85)) & low
        counters[i, 0], counters[i, 1], counters[i, 2], counters[i, 3] = a, b, c, d
