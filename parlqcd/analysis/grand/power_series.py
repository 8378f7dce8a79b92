"""Power series that end at a fixed order. The first axis of an array counts the powers."""

import numpy as np


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a·b."""
    result = a[0] * b
    for power in range(1, len(a)):
        result[power:] += a[power] * b[:-power]
    return result


def exponential(a: np.ndarray) -> np.ndarray:
    """e^a, from (e^a)′ = a′ e^a."""
    result = np.empty_like(a)
    result[0] = np.exp(a[0])
    for n in range(1, len(a)):
        result[n] = sum(k * a[k] * result[n - k] for k in range(1, n + 1)) / n
    return result
