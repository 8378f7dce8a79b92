"""Padé-Z₂ estimates of the θ-dependence of Tr ln M̂†M̂[θ].

Each Z₂ noise η is cut into its time slices. A path from a slice back to it depends on θ only if it winds
round the lattice, so the large noise of all short paths cancels in x(θ). The leading winding terms of
ln M̂†M̂ = −Σ_k (K^k + K†^k)/k + ... are subtracted from each bilinear, and their exact traces put back.
"""

from collections.abc import Iterator, Sequence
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
    """Estimates on one gauge field, given as folded links.

    They are of the sum over `quarks`, each with noise of its own; by default, of two flavours of the quark
    that `bilinears` has.
    """

    def __init__(self, bilinears: Bilinears, links: np.ndarray, quarks: Quarks = ()) -> None:
        self.bilinears, self.links = bilinears, links
        self.quarks = quarks or [(bilinears.quark, 1.0)]
        self._subtracted = np.zeros(1)
        if bilinears.subtraction:
            parts = [power * bilinears.winding_terms.harmonics(links) for power in self._powers()]
            self._subtracted = np.sum(parts, axis=0)

    def _powers(self) -> Iterator[float]:
        """The power of each flavour, while the bilinears have this field and its quark."""
        for quark, power in self.quarks:
            if quark != self.bilinears.quark or self.links is not self.bilinears.links:
                order(self.bilinears.peers, self.bilinears.load, self.links, quark)
            yield power

    def spectrum(self, stream: Stream) -> tuple[float, float]:
        """The ends of the spectrum of M̂†M̂."""
        lowest, highest = zip(*(self.bilinears.spectrum(stream) for _ in self._powers()), strict=True)
        return min(lowest), max(highest)

    def sample(self, noises: Sequence[Stream], theta: np.ndarray, quadrature: Quadrature) -> np.ndarray:
        """Tr ln M̂†M̂[θ], up to a constant for each noise, as [noise, angle]. See `Bilinears.solve`."""
        rows = np.atleast_2d(theta)
        traces = difference_from(self._subtracted, rows.ravel()).reshape(rows.shape)
        estimates = -np.repeat(traces, len(noises) // len(rows), axis=0)
        for flavour, power in enumerate(self._powers()):
            own = [replace(noise, index=noise.index + flavour * STREAMS_EACH) for noise in noises]
            estimates += power * order(self.bilinears.peers, self.bilinears.solve, own, theta, quadrature)
        return estimates

    def error(self, quadrature: Quadrature) -> float:
        """The numerical error of one harmonic of a sample."""
        return sum(
            power * (quadrature.tolerance + quadrature.pade(quark.spectral_bound()).error)
            for quark, power in self.quarks
        )
