"""The energy density and the topological charge along the gradient flow.

Both are equal on the three centre images of a field, so at fixed B they need only the phase.
"""

from typing import Any

import numpy as np

from parlqcd.columns import FLOW
from parlqcd.gauge.field import fold_links
from parlqcd.gauge.flow import BYTES_PER_SITE, Flow
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout, stored_sites
from parlqcd.observables.measurements import Average, MeasureParameters, Streams
from parlqcd.sampling.parameters import ChainParameters


def check(algorithm: str, chain: ChainParameters) -> None:
    """Every chain can flow its fields."""


def bytes_needed(lattice: Lattice, chain: ChainParameters, parameters: MeasureParameters) -> int:
    return BYTES_PER_SITE * stored_sites(lattice)


class Observable:
    """Gives the arrays `flow_time`, `flow_energy`, `flow_energy_plaquette` and `flow_charge`."""

    def __init__(self, lattice: Lattice, chain: ChainParameters, parameters: MeasureParameters) -> None:
        self._flow, self._parameters = Flow(Layout(lattice)), parameters

    def __call__(self, links: np.ndarray, streams: Streams, average: Average | None) -> dict[str, Any]:
        field, given = self._flow.field, self._parameters
        field.links[...] = fold_links(field.layout, links)
        curve = self._flow.curve(given.flow_time, given.flow_step)
        return {FLOW + name: values for name, values in curve.items()}
