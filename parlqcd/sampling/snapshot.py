"""A gauge field that the chain has visited."""

from dataclasses import dataclass

import numpy as np

from parlqcd.gauge.field import GaugeField, fold_links, natural_links
from parlqcd.gauge.observables import polyakov_loop
from parlqcd.gauge.su3 import CENTRE
from parlqcd.lattice.geometry import TIME
from parlqcd.lattice.layout import Layout


@dataclass(frozen=True)
class Snapshot:
    """Folded links that no longer change, and what every step measures on them."""

    links: np.ndarray
    plaquette: float
    polyakov: complex
    #: Only if the action has rectangles.
    rectangle: float | None = None

    @classmethod
    def of(cls, field: GaugeField, plaquette: float, rectangle: float | None = None) -> "Snapshot":
        """A copy of where a field is now."""
        polyakov = polyakov_loop(field.layout.lattice, natural_links(field.layout, field.links))
        return cls(field.links.copy(), plaquette, polyakov, rectangle)

    def links_in_real_sector(self, layout: Layout) -> np.ndarray | None:
        """Those of the Z(3) image whose Polyakov loop is nearest to 1, or None if that is this field."""
        turn = CENTRE[np.argmax((self.polyakov * CENTRE).real)]
        if turn == 1:
            return None
        links = natural_links(layout, self.links)
        links[layout.lattice.coordinates()[TIME] == 0, TIME] *= turn
        return fold_links(layout, links)
