"""A gauge field that the chain has visited."""

from dataclasses import dataclass

import numpy as np

from parlqcd.gauge.field import GaugeField, natural_links
from parlqcd.gauge.observables import polyakov_loop


@dataclass(frozen=True)
class Configuration:
    """Folded links that no longer change, and what every step measures on them."""

    links: np.ndarray
    plaquette: float
    polyakov: complex

    @classmethod
    def of(cls, field: GaugeField, plaquette: float) -> "Configuration":
        """A copy of where a field is now."""
        polyakov = polyakov_loop(field.layout.lattice, natural_links(field.layout, field.links))
        return cls(field.links.copy(), plaquette, polyakov)
