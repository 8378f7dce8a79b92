"""Padé-Z₂ estimates of the whole of x = Σ power·ln det A, as a chain needs them: many and cheap.

The quarks' `ShortPaths` are subtracted from each bilinear η† ln(A) η, and their exact trace is put back. All
flavours share η, so that the noise of a ratio of determinants cancels with its value.
"""

from collections.abc import Sequence

import numpy as np

from parlqcd.dirac.operator import Operator
from parlqcd.dirac.quark import Quarks
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.random import Stream
from parlqcd.solvers.lanczos import Lanczos
from parlqcd.solvers.pade import Pade, order_for
from parlqcd.trlog.bilinears import BATCH, singular

#: The logarithm is approximated down to the first of these that no eigenvalue is found below.
_LOWEST = 1e-3, 1e-5, 1e-7, 1e-9


class WholeTrace:
    """The fields and programs for those estimates, each of which is computed to within `tolerance`."""

    def __init__(
        self, layout: Layout, quarks: Quarks, theta: float, tolerance: float, max_iterations: int
    ) -> None:
        self._theta, self._tolerance = theta, tolerance
        self._operators = [(quark.operator(layout, BATCH), power) for quark, power in quarks]
        self._solvers = {operator: Lanczos(operator, max_iterations) for operator, _ in self._operators}
        self._first = first = self._operators[0][0]
        self._eta = first.vectors()
        self._subtracted = first.short_paths(self._operators, self._solvers[first].scratch)

    @property
    def iterations(self) -> int:
        """The Lanczos iterations so far."""
        return sum(lanczos.iterations for lanczos in self._solvers.values())

    def sample(self, links: np.ndarray, noises: Sequence[Stream]) -> np.ndarray:
        """One estimate of x for each noise, on folded links."""
        for operator, _ in self._operators:
            operator.load(links, self._theta)
        values, subtracted = [], self._subtracted
        for start in range(0, len(noises), BATCH):
            self._eta[...] = 0
            for member, noise in enumerate(noises[start : start + BATCH]):
                self._eta[:, member] = self._first.z2(noise)
            logarithms = sum(power * self._logarithm(operator) for operator, power in self._operators)
            values.append(logarithms - (subtracted.bilinears(self._eta) if subtracted else 0))
        return np.concatenate(values)[: len(noises)] + (subtracted.trace() if subtracted else 0)

    def _logarithm(self, operator: Operator) -> np.ndarray:
        """η† ln(A) η for each member of the batch, plus the part of the determinant that A lacks."""
        values, highest, lanczos = np.full(BATCH, np.nan), operator.spectral_bound(), self._solvers[operator]
        for lowest in _LOWEST:
            pade = Pade(order_for(self._tolerance / operator.order / 10, lowest, highest), lowest, highest)
            poles = lanczos.bilinears(self._eta, pade.shifts, pade.weights, lowest, self._tolerance)
            values = np.where(np.isnan(values), poles + pade.constant * operator.order, values)
            if not np.isnan(values).any():
                return values + operator.log_local_determinant()
        raise singular(operator.quark)
