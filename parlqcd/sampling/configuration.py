"""A gauge field that the chain has visited."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Configuration:
    """Folded links that no longer change, and what every step measures on them."""

    links: np.ndarray
    plaquette: float
    polyakov: complex
