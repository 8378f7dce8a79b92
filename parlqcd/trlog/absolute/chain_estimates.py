"""Padé-Z₂ estimates of the whole of x = Σ_f power_f Tr ln M†M(κ_f), as a chain needs them: many and cheap.

A = M̂†M̂ = (1 − K†)(1 − K), and by the Baker-Campbell-Hausdorff formula, with Re X = (X + X†)/2,

    ln A = −2 Re(K + K²/2 + K³/3) + [K†, K]/2 + Re(K†K² − 2K²K† + KK†K)/3 + O(K⁴).

These terms are subtracted from each bilinear η† ln(A) η, and their exact traces put back; the mixed ones
have none. All flavours share η, so that the noise of a ratio of determinants cancels with its value.
"""

from collections.abc import Sequence

import numpy as np

from parlqcd.dirac.wilson import Hopping, WilsonOperator, spectral_bound, times_gamma5
from parlqcd.errors import NumericalError
from parlqcd.lattice.layout import EVEN, ODD, Layout
from parlqcd.lattice.random import Stream
from parlqcd.solvers.lanczos import Lanczos
from parlqcd.trlog.absolute.closed_paths import HoppingTraces
from parlqcd.trlog.bilinears import BATCH
from parlqcd.trlog.noisy_trace import Quarks
from parlqcd.trlog.pade import Pade, order_for

_ORDERS = np.arange(1, 4)
#: The logarithm is approximated down to the first of these that no eigenvalue is found below.
_LOWEST = 1e-3, 1e-5, 1e-7, 1e-9


class WholeTrace:
    """The fields and programs for those estimates, each of which is computed to within `tolerance`."""

    def __init__(
        self, layout: Layout, quarks: Quarks, theta: float, tolerance: float, max_iterations: int
    ) -> None:
        self._layout, self._quarks, self._theta, self._tolerance = layout, quarks, theta, tolerance
        self._hopping = Hopping(layout)
        self._traces = HoppingTraces(self._hopping, len(_ORDERS))
        self._operator = operator = WilsonOperator(self._hopping, quarks[0][0], BATCH)
        self.lanczos = Lanczos(operator, max_iterations)
        self._eta, scratch = operator.spinors(), self.lanczos.scratch
        self._two_hops = operator.hop(operator.odd, scratch, ODD) + operator.hop(scratch, operator.odd, EVEN)
        self._coefficients = sum(power * kappa ** (2 * _ORDERS) for kappa, power in quarks)

    def sample(self, links: np.ndarray, noises: Sequence[Stream]) -> np.ndarray:
        """One estimate of x for each noise, on folded links."""
        self._hopping.load(links, self._theta)
        exact = self._coefficients @ (-2 / _ORDERS * self._traces(1.0))
        batch, values = self._operator.batch, []
        for start in range(0, len(noises), batch):
            self._eta[...] = 0
            for member, noise in enumerate(noises[start : start + batch]):
                self._eta[:, member] = noise.z2(self._layout.global_sites[EVEN])
            logarithms = sum(power * self._logarithm(kappa) for kappa, power in self._quarks)
            values.append(logarithms - self._coefficients @ self._hopping_terms())
        return np.concatenate(values)[: len(noises)] + exact

    def _logarithm(self, kappa: float) -> np.ndarray:
        """η† ln(A) η for each member of the batch."""
        self._operator.kappa, norm = kappa, 6 * self._layout.lattice.volume
        values, highest = np.full(self._operator.batch, np.nan), spectral_bound(kappa)
        for lowest in _LOWEST:
            pade = Pade(order_for(self._tolerance / norm / 10, lowest, highest), lowest, highest)
            poles = self.lanczos.bilinears(self._eta, pade.shifts, pade.weights, lowest, self._tolerance)
            values = np.where(np.isnan(values), poles + pade.constant * norm, values)
            if not np.isnan(values).any():
                return values
        raise NumericalError(f"the Wilson operator is singular at κ = {kappa}: M†M has a zero mode")

    def _hopping_terms(self) -> np.ndarray:
        """The bilinears of the three orders of ln A at κ = 1, [order, member]."""

        def hop(psi: np.ndarray) -> np.ndarray:
            self.lanczos.scratch[...] = psi
            self._operator.run(self._two_hops)
            return self.lanczos.scratch.copy()

        def adjoint(psi: np.ndarray) -> np.ndarray:
            return times_gamma5(hop(times_gamma5(psi.copy())))

        def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return np.einsum("smi,smi->m", *(field.reshape(*field.shape[:2], -1) for field in (a, b)))

        v, w = hop(self._eta), adjoint(self._eta)  # Kη and K†η
        vv, ww = hop(v), adjoint(w)
        terms = [
            -2 * dot(self._eta, v),
            -dot(w, v) + (dot(v, v) - dot(w, w)) / 2,
            (-2 * dot(w, vv) + dot(v, vv) - 2 * dot(ww, w) + dot(hop(w), v)) / 3,
        ]
        return self._layout.lattice.comm.sum(np.array(terms))
