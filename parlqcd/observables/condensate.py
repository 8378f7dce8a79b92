"""The bare chiral condensate of one flavour of the common mass, a multiple of Tr M⁻¹/V.

It depends on θ, so at fixed B it goes inside the projection. Its noise is not that of the weight, and the
product of the two is therefore unbiased. Its powers go inside too, each as a product of distinct noises.
"""

from typing import Any

import numpy as np

from parlqcd.analysis.fluctuations import recentred
from parlqcd.columns import WINDOW
from parlqcd.dirac.quark import is_rooted
from parlqcd.errors import InputError
from parlqcd.gauge.field import fold_links
from parlqcd.gauge.stout import Smearing
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.observables.measurements import Average, MeasureParameters, Streams
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.trlog.inverse_trace import InverseTrace
from parlqcd.trlog.product_means import product_means

_HIGHEST_POWER = 4


def check(algorithm: str, chain: ChainParameters) -> None:
    if algorithm == "quenched":
        raise InputError('measure.condensate needs quarks, and run.algorithm is "quenched"')


def bytes_needed(lattice: Lattice, chain: ChainParameters, parameters: MeasureParameters) -> int:
    return chain.action.quark.footprint.condensate * lattice.local_volume


class Observable:
    """Gives `condensate`, and with several noises its powers 0, 1, 2, ... All carry the weight's phase."""

    def __init__(self, lattice: Lattice, chain: ChainParameters, parameters: MeasureParameters) -> None:
        quark, power = chain.action.all_quarks[0]
        self._trace = InverseTrace(Layout(lattice), quark, chain.solver.max_iterations)
        self._smearing = Smearing(self._trace.layout, chain.action.stout)
        self._scale = quark.normalization / lattice.volume
        self._noises = parameters.condensate_noises
        # Each det M cancels the poles of one power. The circles of a root stay clear of all of them.
        self._regular = 1 + (_HIGHEST_POWER if is_rooted(quark, power) else int(quark.determinants * power))

    def __call__(self, links: np.ndarray, streams: Streams, average: Average | None) -> dict[str, Any]:
        assert average  # Only a chain has one.
        trace, folded = self._trace, self._smearing(fold_links(self._trace.layout, links))
        count, centre = min(self._noises, _HIGHEST_POWER) + 1, 0.0

        def powers(theta: np.ndarray) -> np.ndarray:
            """About a value nearby, since the projection would lose the small differences that matter."""
            nonlocal centre
            samples = [self._scale * trace.sample(folded, streams(i), theta) for i in range(self._noises)]
            centre = float(np.mean(samples, axis=0)[-1].real)
            return product_means(np.array(samples) - centre, count)

        central = average(powers, self._regular)
        moments = recentred(central.T, centre).T
        columns = {"condensate": moments[:, 1]} | ({"condensate_powers": moments} if count > 2 else {})
        if len(moments) > 1:
            return {WINDOW + name: values for name, values in columns.items()}
        return {name: values[0] for name, values in columns.items()}
