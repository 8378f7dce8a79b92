"""The bare chiral condensate of one flavour at `action.kappa`, 2κ Tr M⁻¹/V.

It depends on θ, so at fixed B it goes inside the projection. Its noise is not that of the weight, and the
product of the two is therefore unbiased.
"""

from typing import Any

import numpy as np

from parlqcd.errors import InputError
from parlqcd.gauge.field import fold_links
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.observables.measurements import Average, MeasureParameters, Streams
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.trlog.inverse_trace import InverseTrace

_SITE_BYTES = 6000


def check(algorithm: str, chain: ChainParameters) -> None:
    if algorithm == "quenched":
        raise InputError('measure.condensate needs quarks, and run.algorithm is "quenched"')


def bytes_needed(lattice: Lattice, parameters: MeasureParameters) -> int:
    return _SITE_BYTES * lattice.local_volume


class Observable:
    """Gives `condensate`, which carries the phase of the weight."""

    def __init__(self, lattice: Lattice, chain: ChainParameters, parameters: MeasureParameters) -> None:
        self._trace = InverseTrace(Layout(lattice), chain.action.quark, chain.solver.max_iterations)
        self._scale, self._noises = (
            chain.action.quark.normalization / lattice.volume,
            parameters.condensate_noises,
        )

    def __call__(self, links: np.ndarray, streams: Streams, average: Average | None) -> dict[str, Any]:
        assert average  # Only a chain has one.
        trace, folded = self._trace, fold_links(self._trace.layout, links)

        def at(theta: np.ndarray) -> np.ndarray:
            return np.mean([trace.sample(folded, streams(i), theta) for i in range(self._noises)], axis=0)

        return {"condensate": self._scale * average(at)}
