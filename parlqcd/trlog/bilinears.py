"""The solves of the noisy estimator: η† ln(M̂†M̂[θ]) η for each time slice of each noise, at each angle."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np

from parlqcd.dirac.operator import DiracOperator
from parlqcd.dirac.quark import Quark
from parlqcd.dirac.winding import WindingTerms
from parlqcd.errors import NumericalError
from parlqcd.gauge.field import fold_links, natural_links
from parlqcd.lattice.geometry import TIME
from parlqcd.lattice.layout import EVEN, Layout
from parlqcd.lattice.random import Stream
from parlqcd.parallel.communicator import Communicator
from parlqcd.solvers.lanczos import Lanczos
from parlqcd.trlog.pade import Pade, order_for

#: How far below the measured spectrum the approximation reaches. A solve that finds an eigenvalue below
#: even that is repeated, with this factor once more.
_MARGIN = 8.0
_SINGULAR = 1e-9
#: Right-hand sides solved together: they share the loads of links, the messages and the sums.
BATCH = 4


def singular(quark: Quark) -> NumericalError:
    """The error for a spectrum that reaches below every approximation of the logarithm."""
    return NumericalError(
        f"the quark matrix is singular at {quark}: at some angle θ, M†M has an eigenvalue below "
        f"{_SINGULAR:g}. Use heavier quarks"
    )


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
    #: Whether the fields are in single precision.
    single: bool = False

    def pade(self, bound: float, lowest: float | None = None) -> Pade:
        """The approximation of the logarithm, for a spectrum below `bound` and perhaps down to `lowest`."""
        if self.order:
            return Pade(self.order, self.lowest, self.highest)
        ends = lowest or self.lowest / _MARGIN, bound
        return Pade(order_for(self.tolerance / 100, *ends), *ends)


class Bilinears:
    """The fields and programs for those solves, which are shared out among `peers` in other groups."""

    def __init__(
        self,
        layout: Layout,
        quark: Quark,
        max_iterations: int,
        subtraction: bool = True,
        peers: Communicator | None = None,
        dilution: bool = True,
    ) -> None:
        self.layout, self.subtraction = layout, subtraction
        self.peers = peers or Communicator()
        #: The folded links that were loaded last.
        self.links: np.ndarray | None = None
        self._links_to_narrow: np.ndarray | None = None
        self._arguments = max_iterations, subtraction, peers, dilution
        self._operator = operator = DiracOperator(layout, quark, BATCH)
        self.batch, self.lanczos = operator.batch, Lanczos(operator, max_iterations)
        self._eta, self._bound = operator.spinors(), quark.spectral_bound()
        #: The parts of a noise. Without `dilution` it is solved whole, as in the paper.
        self._slices = layout.lattice.size[TIME] if dilution else 1
        self._time = layout.global_coordinate(TIME)[EVEN][:, None, None, None, :] % self._slices
        self.winding_terms = WindingTerms(operator, self._eta, self.lanczos.scratch, dilution)

    @property
    def quark(self) -> Quark:
        """The quark that was loaded last."""
        return self._operator.quark

    def load(self, links: np.ndarray, quark: Quark) -> None:
        """Take new folded links, and the quark of a flavour."""
        self._operator.quark = quark
        self._operator.load(links)
        self._bound = self._operator.spectral_bound()
        self.links = self._links_to_narrow = links

    @cached_property
    def _single(self) -> "Bilinears":
        return Bilinears(
            Layout(self.layout.lattice, np.float32, self.layout.clock), self.quark, *self._arguments
        )

    def _solve_in_single(
        self, noises: Sequence[Stream], theta: np.ndarray, quadrature: Quadrature
    ) -> np.ndarray:
        single = self._single
        if self._links_to_narrow is not None:
            single.load(
                fold_links(single.layout, natural_links(self.layout, self._links_to_narrow)), self.quark
            )
            self._links_to_narrow = single.links = single._links_to_narrow = None
        single.lanczos.iterations = 0
        values = single.solve(noises, theta, replace(quadrature, single=False))
        self.lanczos.iterations += single.lanczos.iterations
        return values

    def spectrum(self, stream: Stream) -> tuple[float, float]:
        """The smallest and largest eigenvalue of A that Lanczos finds, over four angles."""
        self._eta[...] = 0
        self._eta[:, 0] = stream.z2(self.layout.global_sites[EVEN])
        ends: list[float] = []
        for theta in np.arange(4) * np.pi / 2:
            self._operator.turn(theta)
            ends += self.lanczos.spectrum(self._eta)
        if not min(ends) > _SINGULAR:
            raise singular(self.quark)
        return min(ends), max(ends)

    def solve(self, noises: Sequence[Stream], theta: np.ndarray, quadrature: Quadrature) -> np.ndarray:
        """Σ over the slices of η†[ln A + Σ_k (K^k + K†^k)/k]η up to a constant, as [noise, angle].

        If `theta` has several rows, the noises are cut into as many equal sets, each with its own angles.
        """
        if quadrature.single:
            return self._solve_in_single(noises, theta, quadrature)
        theta, batch, pade = np.atleast_2d(theta), self.batch, quadrature.pade(self._bound)
        (sets, count), each = theta.shape, len(noises) // len(theta)
        values = np.zeros((sets, ceil(each * self._slices / batch), count, batch))
        jobs = np.array_split(np.arange(values.size // batch), self.peers.size)[self.peers.rank]
        with self.peers.together():
            for job in jobs:
                row, chunk, k = map(int, np.unravel_index(job, values.shape[:3]))
                if k == 0 or job == jobs[0]:
                    self._dilute(noises[row * each : (row + 1) * each], chunk * batch)
                self._operator.turn(theta[row, k])
                values[row, chunk, k] = self._logarithm(quadrature, pade)
                if self.subtraction:
                    values[row, chunk, k] += self.winding_terms()
        slices = self.peers.sum(values).swapaxes(2, 3).reshape(sets, values.shape[1] * batch, count)
        return slices[:, : each * self._slices].reshape(len(noises), self._slices, count).sum(axis=1)

    def _dilute(self, noises: Sequence[Stream], start: int) -> None:
        """Fill the batch with time slices of the noises, counting all their slices from `start`."""
        drawn = {}
        for member in range(self.batch):
            noise, time = divmod(start + member, self._slices)
            if noise not in drawn:
                drawn[noise] = noises[noise].z2(self.layout.global_sites[EVEN]) if noise < len(noises) else 0
            self._eta[:, member] = drawn[noise] * (self._time == time)

    def _logarithm(self, quadrature: Quadrature, pade: Pade) -> np.ndarray:
        lowest, constant = quadrature.lowest / _MARGIN, pade.constant
        values = self.lanczos.bilinears(self._eta, pade.shifts, pade.weights, lowest, quadrature.tolerance)
        while np.isnan(values).any():
            lowest /= _MARGIN
            if lowest < _SINGULAR:
                raise singular(self.quark)
            pade = quadrature.pade(self._bound, lowest)
            again = self.lanczos.bilinears(self._eta, pade.shifts, pade.weights, lowest, quadrature.tolerance)
            again += (pade.constant - constant) * 6 * self.layout.lattice.volume / self._slices  # times |η|²
            values = np.where(np.isnan(values), again, values)
        return values
