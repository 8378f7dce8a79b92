"""The contractions of staggered propagators into the hadrons whose quarks share one site."""

import numpy as np


def contract(propagator: np.ndarray, places: np.ndarray, time: int) -> np.ndarray:
    """See `Quark.contract`."""
    squares, odd = np.square(np.abs(propagator)).sum(axis=(-1, -2)), places % 2
    nucleon = np.linalg.det(propagator[~odd.any(axis=0)]).real.sum()
    return np.array(
        [squares.sum(), np.sum((1 - 2 * odd).mean(axis=0) * squares), nucleon, (-1) ** time * nucleon]
    )
