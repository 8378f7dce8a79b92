"""Padé-Z₂ estimates of the θ-dependence of Tr ln M̂†M̂[θ].

Each Z₂ noise η is cut into its time slices. A path from a slice back to it depends on θ only if it winds
round the lattice, so the large noise of all short paths cancels in x(θ). The leading winding terms of
ln M̂†M̂ = −Σ_k (K^k + K†^k)/k + ... are subtracted from each bilinear, and their exact traces put back.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from parlqcd.dirac.wilson import Hopping, WilsonOperator
from parlqcd.errors import NumericalError
from parlqcd.gauge.field import natural_links
from parlqcd.kernels.program import Program
from parlqcd.lattice.geometry import TIME
from parlqcd.lattice.layout import EVEN, ODD, Layout
from parlqcd.lattice.random import Stream
from parlqcd.solvers.lanczos import Lanczos
from parlqcd.trlog.harmonics import difference_from
from parlqcd.trlog.pade import Pade, order_for
from parlqcd.trlog.winding import winding_powers, winding_traces

#: How far below the measured spectrum the approximation reaches. A solve that finds an eigenvalue below
#: even that is repeated, with this factor once more.
_MARGIN = 8.0
_SINGULAR = 1e-9


@dataclass(frozen=True)
class Quadrature:
    """How η† ln(A) η is computed for A = M̂†M̂."""

    #: The measured ends of the spectrum.
    lowest: float
    highest: float
    #: The absolute error of one bilinear.
    tolerance: float
    #: By default the Padé error is far below the tolerance, since a higher order costs no hops.
    order: int | None = None

    def pade(self, kappa: float, lowest: float | None = None) -> Pade:
        """The approximation of the logarithm, for a spectrum that may reach down to `lowest`."""
        if self.order:
            return Pade(self.order, self.lowest, self.highest)
        ends = lowest or self.lowest / _MARGIN, (1 + 64 * kappa**2) ** 2  # ‖H‖ ≤ 8
        return Pade(order_for(self.tolerance / 100, *ends), *ends)


class NoisyTrace:
    """Estimates on one gauge field at a time."""

    def __init__(self, layout: Layout, kappa: float, max_iterations: int, subtraction: bool = True) -> None:
        self.layout, self.kappa, self._subtraction = layout, kappa, subtraction
        self._hopping = Hopping(layout)
        self._operator = operator = WilsonOperator(self._hopping, kappa, batch_size(layout))
        self.lanczos = Lanczos(operator, max_iterations)
        self._eta = operator.spinors()
        self._traces = np.zeros((2, 2), complex)
        self._time = layout.global_coordinate(TIME)[EVEN][:, None, None, None, :]

        # η†(H²)^k η for the two powers. The Lanczos fields are free between solves.
        self._powers, self._hopped = winding_powers(layout.lattice), self.lanczos.scratch
        first, again = (
            operator.hop(operator.odd, psi, ODD) + operator.hop(self._hopped, operator.odd, EVEN)
            for psi in (self._eta, self._hopped)
        )
        product = operator.products(self._eta, self._hopped)
        self._moments = sum([again] * (self._powers[0] - 1), first) + product, again + product

    def load(self, links: np.ndarray) -> None:
        """Take new folded links."""
        self._hopping.load(links)
        if self._subtraction:
            self._traces = winding_traces(self.layout.lattice, natural_links(self.layout, links), self.kappa)

    def spectrum(self, stream: Stream) -> tuple[float, float]:
        """The smallest and largest eigenvalue of A that Lanczos finds, over four angles."""
        self._eta[...] = 0
        self._eta[:, 0] = stream.z2(self.layout.global_sites[EVEN])
        ends: list[float] = []
        for theta in np.arange(4) * np.pi / 2:
            self._hopping.turn(theta)
            self.lanczos.bilinears(self._eta, np.zeros(1), np.ones(1), 1.0, 1e-8)
            ends += self.lanczos.ritz_range()
        return min(ends), max(ends)

    def sample(self, noises: Sequence[Stream], theta: np.ndarray, quadrature: Quadrature) -> np.ndarray:
        """Tr ln A[θ], up to a constant for each noise, as [noise, angle]."""
        lattice, batch = self.layout.lattice, self._operator.batch
        pade = quadrature.pade(self.kappa)
        n_t = lattice.size[TIME]
        values = np.zeros((ceil(len(noises) * n_t / batch) * batch, len(theta)))
        for start in range(0, len(values), batch):
            self._dilute(noises, start)
            for k, angle in enumerate(theta):
                self._hopping.turn(angle)
                values[start : start + batch, k] = self._logarithm(quadrature, pade) + self._hopping_terms()
        estimates = values[: len(noises) * n_t].reshape(len(noises), n_t, len(theta)).sum(axis=1)
        return estimates - difference_from(2 / np.array(self._powers) @ self._traces, theta)

    def _dilute(self, noises: Sequence[Stream], start: int) -> None:
        """Fill the batch with time slices of the noises, counting all their slices from `start`."""
        drawn = {}
        for member in range(self._operator.batch):
            noise, time = divmod(start + member, self.layout.lattice.size[TIME])
            if noise not in drawn:
                drawn[noise] = noises[noise].z2(self.layout.global_sites[EVEN]) if noise < len(noises) else 0
            self._eta[:, member] = drawn[noise] * (self._time == time)

    def _logarithm(self, quadrature: Quadrature, pade: Pade) -> np.ndarray:
        lowest, constant = quadrature.lowest / _MARGIN, pade.constant
        values = self.lanczos.bilinears(self._eta, pade.shifts, pade.weights, lowest, quadrature.tolerance)
        while np.isnan(values).any():
            lowest /= _MARGIN
            if lowest < _SINGULAR:
                raise NumericalError(
                    f"the Wilson operator is singular at κ = {self.kappa}: M†M has a zero mode"
                )
            pade = quadrature.pade(self.kappa, lowest)
            again = self.lanczos.bilinears(self._eta, pade.shifts, pade.weights, lowest, quadrature.tolerance)
            again += (pade.constant - constant) * 6 * self.layout.lattice.spatial_volume  # times |η|²
            values = np.where(np.isnan(values), again, values)
        return values

    def _hopping_terms(self) -> np.ndarray | float:
        """Σ_k (2/k) Re η†K^k η."""
        moments: Sequence[Program] = self._moments if self._subtraction else ()
        terms = zip(self._powers, moments, strict=False)
        return sum(2 / k * self.kappa ** (2 * k) * self._operator.run(moment) for k, moment in terms)


def batch_size(layout: Layout) -> int:
    """Right-hand sides solved together: they share the loads of links, the messages and the sums."""
    return 4
