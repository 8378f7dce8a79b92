"""The first three orders of ln A in K, which have most of the noise of an estimate of Tr ln A.

A = M̂†M̂ = (1 − K†)(1 − K), and by the Baker-Campbell-Hausdorff formula, with Re X = (X + X†)/2,

    ln A = −2 Re(K + K²/2 + K³/3) + [K†, K]/2 + Re(K†K² − 2K²K† + KK†K)/3 + O(K⁴).

The mixed terms are traceless.
"""

import numpy as np

from parlqcd.dirac.closed_paths import HoppingTraces
from parlqcd.dirac.operator import DiracOperator, times_gamma5
from parlqcd.dirac.quark import Quarks

_ORDERS = np.arange(1, 4)


class ShortPaths:
    """Those orders, summed over `quarks`, for the operator's links and θ at the time. They use `scratch`."""

    def __init__(self, operator: DiracOperator, quarks: Quarks, scratch: np.ndarray) -> None:
        self._operator, self._scratch = operator, scratch
        self._traces = HoppingTraces(operator, len(_ORDERS))
        self._two_hops = operator.two_hops(scratch, scratch)
        # Flavours differ only in these factors, so they share all hops.
        self._factors = sum(power * quark.kappa ** (2 * _ORDERS) for quark, power in quarks)

    def trace(self) -> float:
        """Their exact trace."""
        return float(self._factors @ (-2 / _ORDERS * self._traces.of_hops()))

    def bilinears(self, eta: np.ndarray) -> np.ndarray:
        """Their bilinear with each member of the batch `eta`."""

        def hop(psi: np.ndarray) -> np.ndarray:
            self._scratch[...] = psi
            self._operator.run(self._two_hops)
            return self._scratch.copy()

        def adjoint(psi: np.ndarray) -> np.ndarray:
            return times_gamma5(hop(times_gamma5(psi.copy())))

        def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return np.einsum("smi,smi->m", *(field.reshape(*field.shape[:2], -1) for field in (a, b)))

        v, w = hop(eta), adjoint(eta)  # Kη and K†η
        vv, ww = hop(v), adjoint(w)
        terms = [
            -2 * dot(eta, v),
            -dot(w, v) + (dot(v, v) - dot(w, w)) / 2,
            (-2 * dot(w, vv) + dot(v, vv) - 2 * dot(ww, w) + dot(hop(w), v)) / 3,
        ]
        return self._factors @ self._operator.layout.lattice.comm.sum(np.array(terms))
