"""Padé-Z₂ estimates of the θ-dependence of Tr ln A[θ].

Each Z₂ noise η is cut into its time slices. A path from a slice back to it depends on θ only if it winds
round the lattice, so the large noise of all short paths cancels in x(θ). The quark's `WindingTerms` take more
of the noise out of each bilinear, and their exact traces are put back.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parlqcd.dirac.quark import Quarks
from parlqcd.lattice.random import Stream
from parlqcd.parallel.groups import order
from parlqcd.trlog.bilinears import Bilinears, Quadrature
from parlqcd.trlog.harmonics import difference_from

#: Flavours take their noises from ranges of the streams' index that are this far apart.
STREAMS_EACH = 2**20


class NoisyTrace:
    """Estimates on one gauge field, given as folded links. Each of the `quarks` has noise of its own."""

    def __init__(self, bilinears: Bilinears, links: np.ndarray, quarks: Quarks) -> None:
        self.bilinears, self.links, self.quarks = bilinears, links, quarks
        self._subtracted = np.sum(
            [power * bilinears.subtracted(links, quark) for quark, power in quarks], axis=0
        )

    def spectrum(self, stream: Stream) -> tuple[float, float]:
        """The ends of the spectrum of A."""
        ends = [self.bilinears.spectrum(self.links, quark, stream) for quark, _ in self.quarks]
        return min(lowest for lowest, _ in ends), max(highest for _, highest in ends)

    def sample(self, noises: Sequence[Stream], theta: np.ndarray, quadrature: Quadrature) -> np.ndarray:
        """Σ power·Tr ln A[θ], up to a constant for each noise, as [noise, angle]. See `Bilinears.solve`."""
        rows = np.atleast_2d(theta)
        traces = difference_from(self._subtracted, rows.ravel()).reshape(rows.shape)
        estimates = -np.repeat(traces, len(noises) // len(rows), axis=0)
        for flavour, (quark, power) in enumerate(self.quarks):
            own = [replace(noise, index=noise.index + flavour * STREAMS_EACH) for noise in noises]
            task = self.links, quark, own, theta, quadrature
            estimates += power * order(self.bilinears.peers, self.bilinears.solve, *task)
        return estimates

    def error(self, quadrature: Quadrature) -> float:
        """The numerical error of one harmonic of a sample."""
        return sum(
            power * (quadrature.tolerance + quadrature.pade(quark.spectral_bound()).error)
            for quark, power in self.quarks
        )
