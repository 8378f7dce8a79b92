"""The first three orders of ln M̂†M̂ in the hops, which have most of the noise of an estimate of its trace.

M̂ = (1 − L) A_ee, where L = (κH A⁻¹)² has the traces of K. By the Baker-Campbell-Hausdorff formula, with
Re X = (X + X†)/2,

    ln (1 − L†)(1 − L) = −2 Re(L + L²/2 + L³/3) + [L†, L]/2 + Re(L†L² − 2L²L† + LL†L)/3 + O(L⁴).

The mixed terms are traceless. A clover term adds 2 ln A_ee, which is A − A⁻¹ to second order in A − 1.
"""

from collections.abc import Iterator

import numpy as np

from parlqcd.dirac.closed_paths import HoppingTraces
from parlqcd.dirac.operator import DiracOperator, times_gamma5
from parlqcd.dirac.quark import Quarks
from parlqcd.kernels.compiler.program import Program
from parlqcd.lattice.layout import EVEN, ODD

_ORDERS = np.arange(1, 4)


class ShortPaths:
    """Those orders, summed over `quarks`, for the operator's links and θ at the time.

    They overwrite `scratch` and the operator's quark.
    """

    def __init__(self, operator: DiracOperator, quarks: Quarks, scratch: np.ndarray) -> None:
        self._operator, self._quarks, self._scratch = operator, quarks, scratch
        self._traces = HoppingTraces(operator, len(_ORDERS))
        self._backward = operator.two_hops(scratch, scratch)
        self._forward = operator.divide(scratch, EVEN) + operator.hop(operator.odd, scratch, ODD)
        self._forward += operator.hop(scratch, operator.odd, EVEN, blocks_on=None)

    def _groups(self) -> Iterator[tuple[np.ndarray, float]]:
        """Flavours with the same A share all hops. Gives their factors for each order, and their power."""
        for clover in dict.fromkeys(quark.clover for quark, _ in self._quarks):
            group = [(quark, power) for quark, power in self._quarks if quark.clover == clover]
            self._operator.quark = group[0][0]
            factors = [power * quark.kappa ** (2 * _ORDERS) for quark, power in group]
            yield np.sum(factors, axis=0), sum(power for _, power in group)

    def trace(self) -> float:
        """Their exact trace."""
        total, clover = 0.0, self._operator.clover
        for factors, power in self._groups():
            total += factors @ (-2 / _ORDERS * self._traces.of_hops())
            if clover:
                diagonals = (clover.blocks[EVEN] - clover.inverses[EVEN])[:, :, :3]
                total += power * clover.layout.lattice.comm.sum(float(diagonals.sum()))
        return float(total)

    def bilinears(self, eta: np.ndarray) -> np.ndarray:
        """Their bilinear with each member of the batch `eta`."""
        layout, clover, total = self._operator.layout, self._operator.clover, np.zeros(eta.shape[1])

        def apply(program: Program, psi: np.ndarray) -> np.ndarray:
            self._scratch[...] = psi
            self._operator.run(program)
            return self._scratch.copy()

        def hop(psi: np.ndarray) -> np.ndarray:
            return apply(self._forward, psi)

        def adjoint(psi: np.ndarray) -> np.ndarray:
            return times_gamma5(apply(self._backward, times_gamma5(psi.copy())))

        def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return np.einsum("smi,smi->m", *(field.reshape(*field.shape[:2], -1) for field in (a, b)))

        for factors, power in self._groups():
            v, w = hop(eta), adjoint(eta)  # Lη and L†η
            vv, ww = hop(v), adjoint(w)
            terms = [
                -2 * dot(eta, v),
                -dot(w, v) + (dot(v, v) - dot(w, w)) / 2,
                (-2 * dot(w, vv) + dot(v, vv) - 2 * dot(ww, w) + dot(hop(w), v)) / 3,
            ]
            total += factors @ layout.lattice.comm.sum(np.array(terms))
            if clover:
                logarithm = clover.times(clover.blocks[EVEN] - clover.inverses[EVEN], self._scratch)
                total += power * layout.lattice.comm.sum(dot(eta, apply(logarithm, eta)))
        return total
