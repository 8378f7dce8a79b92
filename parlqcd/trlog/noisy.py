"""Padé-Z₂ estimates of the θ-dependence of Tr ln M̂†M̂[θ].

Each Z₂ noise η is cut into its time slices. A path from a slice back to it depends on θ only if it winds
round the lattice, so the large noise of all short paths cancels in x(θ). The leading winding terms of
ln M̂†M̂ = −Σ_k (K^k + K†^k)/k + ... are subtracted from each bilinear, and their exact traces put back.
"""

from collections.abc import Sequence

import numpy as np

from parlqcd.gauge.field import natural_links
from parlqcd.lattice.random import Stream
from parlqcd.parallel.groups import order
from parlqcd.trlog.bilinears import Bilinears, Quadrature
from parlqcd.trlog.harmonics import difference_from
from parlqcd.trlog.winding import winding_powers, winding_traces


class NoisyTrace:
    """Estimates on one gauge field, given as folded links. A later one on the same `bilinears` ends it."""

    def __init__(self, bilinears: Bilinears, links: np.ndarray) -> None:
        self.bilinears, layout = bilinears, bilinears.layout
        order(bilinears.peers, bilinears.load, links)
        self._subtracted = np.zeros(1)
        if bilinears.subtraction:
            traces = winding_traces(layout.lattice, natural_links(layout, links), bilinears.kappa)
            self._subtracted = 2 / np.array(winding_powers(layout.lattice)) @ traces

    def spectrum(self, stream: Stream) -> tuple[float, float]:
        """The ends of the spectrum of M̂†M̂."""
        return self.bilinears.spectrum(stream)

    def sample(self, noises: Sequence[Stream], theta: np.ndarray, quadrature: Quadrature) -> np.ndarray:
        """Tr ln M̂†M̂[θ], up to a constant for each noise, as [noise, angle]."""
        estimates = order(self.bilinears.peers, self.bilinears.solve, noises, theta, quadrature)
        return estimates - difference_from(self._subtracted, theta)
