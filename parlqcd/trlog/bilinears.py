"""The solves of the noisy estimator: η† ln(A[θ]) η for each time slice of each noise, at each angle."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np

from parlqcd.dirac.operator import Operator
from parlqcd.dirac.quark import Quark
from parlqcd.errors import NumericalError
from parlqcd.lattice.geometry import TIME
from parlqcd.lattice.layout import EVEN, Layout
from parlqcd.lattice.precision import Precisions
from parlqcd.lattice.random import Stream
from parlqcd.parallel.communicator import Communicator
from parlqcd.solvers.lanczos import Lanczos
from parlqcd.solvers.pade import Pade, order_for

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
    """How η† ln(A) η is computed."""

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
    """Those solves, which are shared out among `peers` in other groups. Each call brings its folded links."""

    def __init__(
        self,
        layout: Layout,
        max_iterations: int,
        subtraction: bool = True,
        peers: Communicator | None = None,
        dilution: bool = True,
    ) -> None:
        self.layout, self.peers = layout, peers or Communicator()
        self._options, self._made = (
            (max_iterations, subtraction, dilution),
            dict[tuple[Quark, bool], _Slices](),
        )

    @property
    def iterations(self) -> int:
        """The Lanczos iterations so far."""
        return sum(slices.lanczos.iterations for slices in self._made.values())

    def spectrum(self, links: np.ndarray, quark: Quark, stream: Stream) -> tuple[float, float]:
        """The smallest and largest eigenvalue of A that Lanczos finds, over four angles."""
        return self._loaded(links, quark).spectrum(stream)

    def subtracted(self, links: np.ndarray, quark: Quark) -> np.ndarray:
        """The harmonics of the trace of what `solve` adds to ln A."""
        terms = self._loaded(links, quark).winding_terms
        return terms.harmonics(links) if terms else np.zeros(1)

    def solve(
        self,
        links: np.ndarray,
        quark: Quark,
        noises: Sequence[Stream],
        theta: np.ndarray,
        quadrature: Quadrature,
    ) -> np.ndarray:
        """Σ over the slices of η†[ln A + the quark's winding terms]η up to a constant, as [noise, angle].

        If `theta` has several rows, the noises are cut into as many equal sets, each with its own angles.
        """
        with self.peers.together():
            slices = self._loaded(links, quark, quadrature.single)
            share = slices.solve(noises, np.atleast_2d(theta), quadrature, self.peers)
        return self.peers.sum(share).sum(axis=1)

    @cached_property
    def _precisions(self) -> Precisions:
        return Precisions(self.layout)

    def _loaded(self, links: np.ndarray, quark: Quark, single: bool = False) -> "_Slices":
        if (quark, single) not in self._made:
            layout = self._precisions.single if single else self.layout
            self._made[quark, single] = _Slices(quark.operator(layout, BATCH), *self._options)
        slices = self._made[quark, single]
        slices.operator.load(self._precisions.narrow_links(links) if single else links)
        return slices


class _Slices:
    """The fields and programs for one quark in one precision."""

    def __init__(self, operator: Operator, max_iterations: int, subtraction: bool, dilution: bool) -> None:
        self.operator, self.lanczos, self._eta = (
            operator,
            Lanczos(operator, max_iterations),
            operator.vectors(),
        )
        layout = operator.layout
        #: The parts of a noise. Without `dilution` it is solved whole, as in the paper.
        self._slices = layout.lattice.size[TIME] if dilution else 1
        self._time = layout.global_coordinate(TIME)[EVEN][:, None, None, None, :] % self._slices
        self.winding_terms = (
            operator.winding_terms(self._eta, self.lanczos.scratch, dilution) if subtraction else None
        )

    def spectrum(self, stream: Stream) -> tuple[float, float]:
        self._eta[...] = 0
        self._eta[:, 0] = self.operator.z2(stream)
        ends: list[float] = []
        for theta in np.arange(4) * np.pi / 2:
            self.operator.turn(theta)
            ends += self.lanczos.spectrum(self._eta)
        if not min(ends) > _SINGULAR:
            raise singular(self.operator.quark)
        return min(ends), max(ends)

    def solve(
        self, noises: Sequence[Stream], theta: np.ndarray, quadrature: Quadrature, peers: Communicator
    ) -> np.ndarray:
        """[noise, slice, angle], with zeros for what other peers solve."""
        bound, (sets, count), each = self.operator.spectral_bound(), theta.shape, len(noises) // len(theta)
        values = np.zeros((sets, ceil(each * self._slices / BATCH), count, BATCH))
        jobs, pade = (
            np.array_split(np.arange(values.size // BATCH), peers.size)[peers.rank],
            quadrature.pade(bound),
        )
        for job in jobs:
            row, chunk, k = map(int, np.unravel_index(job, values.shape[:3]))
            if k == 0 or job == jobs[0]:
                self._dilute(noises[row * each : (row + 1) * each], chunk * BATCH)
            self.operator.turn(theta[row, k])
            values[row, chunk, k] = self._logarithm(quadrature, pade, bound)
            if self.winding_terms:
                values[row, chunk, k] += self.winding_terms()
        slices = values.swapaxes(2, 3).reshape(sets, values.shape[1] * BATCH, count)
        return slices[:, : each * self._slices].reshape(len(noises), self._slices, count)

    def _dilute(self, noises: Sequence[Stream], start: int) -> None:
        """Fill the batch with time slices of the noises, counting all their slices from `start`."""
        drawn = {}
        for member in range(BATCH):
            noise, time = divmod(start + member, self._slices)
            if noise not in drawn:
                drawn[noise] = self.operator.z2(noises[noise]) if noise < len(noises) else 0
            self._eta[:, member] = drawn[noise] * (self._time == time)

    def _logarithm(self, quadrature: Quadrature, pade: Pade, bound: float) -> np.ndarray:
        lowest, constant = quadrature.lowest / _MARGIN, pade.constant
        values = self.lanczos.bilinears(self._eta, pade.shifts, pade.weights, lowest, quadrature.tolerance)
        while np.isnan(values).any():
            lowest /= _MARGIN
            if lowest < _SINGULAR:
                raise singular(self.operator.quark)
            pade = quadrature.pade(bound, lowest)
            again = self.lanczos.bilinears(self._eta, pade.shifts, pade.weights, lowest, quadrature.tolerance)
            again += (pade.constant - constant) * self.operator.order / self._slices  # times |η|²
            values = np.where(np.isnan(values), again, values)
        return values
