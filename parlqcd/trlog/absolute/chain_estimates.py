"""Padé-Z₂ estimates of the whole of x = Σ_f power_f Tr ln M_f†M_f, as a chain needs them: many and cheap.

The first terms of ln A, where A = M̂†M̂, are subtracted from each bilinear η† ln(A) η, and their exact trace
is put back. All flavours share η, so that the noise of a ratio of determinants cancels with its value.
"""

from collections.abc import Sequence

import numpy as np

from parlqcd.dirac.operator import DiracOperator
from parlqcd.dirac.quark import Quark, Quarks
from parlqcd.dirac.short_paths import ShortPaths
from parlqcd.lattice.layout import EVEN, Layout
from parlqcd.lattice.random import Stream
from parlqcd.solvers.lanczos import Lanczos
from parlqcd.trlog.bilinears import BATCH, singular
from parlqcd.trlog.pade import Pade, order_for

#: The logarithm is approximated down to the first of these that no eigenvalue is found below.
_LOWEST = 1e-3, 1e-5, 1e-7, 1e-9


class WholeTrace:
    """The fields and programs for those estimates, each of which is computed to within `tolerance`."""

    def __init__(
        self, layout: Layout, quarks: Quarks, theta: float, tolerance: float, max_iterations: int
    ) -> None:
        self._layout, self._quarks, self._theta, self._tolerance = layout, quarks, theta, tolerance
        self._operator = operator = DiracOperator(layout, quarks[0][0], BATCH)
        self._eta, self.lanczos = operator.spinors(), Lanczos(operator, max_iterations)
        self._subtracted = ShortPaths(operator, quarks, self.lanczos.scratch)

    def sample(self, links: np.ndarray, noises: Sequence[Stream]) -> np.ndarray:
        """One estimate of x for each noise, on folded links."""
        self._operator.load(links, self._theta)
        batch, values = self._operator.batch, []
        for start in range(0, len(noises), batch):
            self._eta[...] = 0
            for member, noise in enumerate(noises[start : start + batch]):
                self._eta[:, member] = noise.z2(self._layout.global_sites[EVEN])
            logarithms = sum(power * self._logarithm(quark) for quark, power in self._quarks)
            values.append(logarithms - self._subtracted.bilinears(self._eta))
        return np.concatenate(values)[: len(noises)] + self._subtracted.trace()

    def _logarithm(self, quark: Quark) -> np.ndarray:
        """η† ln(A) η for each member of the batch, plus what the odd sites add to Tr ln M†M."""
        self._operator.quark, norm = quark, 6 * self._layout.lattice.volume
        values, highest = np.full(self._operator.batch, np.nan), self._operator.spectral_bound()
        for lowest in _LOWEST:
            pade = Pade(order_for(self._tolerance / norm / 10, lowest, highest), lowest, highest)
            poles = self.lanczos.bilinears(self._eta, pade.shifts, pade.weights, lowest, self._tolerance)
            values = np.where(np.isnan(values), poles + pade.constant * norm, values)
            if not np.isnan(values).any():
                return values + 2 * self._operator.log_odd_determinant()
        raise singular(quark)
