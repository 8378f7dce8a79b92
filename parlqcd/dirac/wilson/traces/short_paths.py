"""The first three orders of ln M̂†M̂ in the hops, which have most of the noise of an estimate of its trace.

M̂ = (1 − L) A_ee, where L = (κH A⁻¹)² has the traces of K. By the Baker-Campbell-Hausdorff formula, with
Re X = (X + X†)/2,

    ln (1 − L†)(1 − L) = −2 Re(L + L²/2 + L³/3) + [L†, L]/2 + Re(L†L² − 2L²L† + LL†L)/3 + O(L⁴).

The mixed terms are traceless. A clover term adds 2 ln A_ee, which is A − A⁻¹ to second order in A − 1.
"""

from collections.abc import Sequence

import numpy as np

from parlqcd.dirac.wilson.matrix import WilsonMatrix, times_gamma5
from parlqcd.dirac.wilson.traces.closed_paths import HoppingTraces
from parlqcd.kernels.compiler.program import Program
from parlqcd.lattice.layout import EVEN, ODD

_ORDERS = np.arange(1, 4)


class FirstOrders:
    """Those orders as `ShortPaths`. Quarks with the same A share all hops."""

    def __init__(self, matrices: Sequence[tuple[WilsonMatrix, float]], scratch: np.ndarray) -> None:
        clovers = dict.fromkeys(matrix.quark.clover for matrix, _ in matrices)
        groups = ([pair for pair in matrices if pair[0].quark.clover == clover] for clover in clovers)
        self._groups = [_SharedHops(group, scratch) for group in groups]

    def trace(self) -> float:
        return sum(group.trace() for group in self._groups)

    def bilinears(self, eta: np.ndarray) -> np.ndarray:
        return np.sum([group.bilinears(eta) for group in self._groups], axis=0)


class _SharedHops:
    def __init__(self, matrices: Sequence[tuple[WilsonMatrix, float]], scratch: np.ndarray) -> None:
        self._operator = operator = matrices[0][0]
        self._scratch, self._power = scratch, sum(power for _, power in matrices)
        self._factors = np.sum([power * one.kappa ** (2 * _ORDERS) for one, power in matrices], axis=0)
        self._traces = HoppingTraces(operator, len(_ORDERS))
        self._backward = operator.two_hops(scratch, scratch)
        self._forward = operator.divide(scratch, EVEN) + operator.hop(operator.odd, scratch, ODD)
        self._forward += operator.hop(scratch, operator.odd, EVEN, blocks_on=None)

    def trace(self) -> float:
        total = self._factors @ (-2 / _ORDERS * self._traces.of_hops())
        if clover := self._operator.clover:
            diagonals = clover.layout.distinct(clover.blocks[EVEN] - clover.inverses[EVEN])[:, :, :3]
            total += self._power * clover.layout.lattice.comm.sum(float(diagonals.sum()))
        return float(total)

    def bilinears(self, eta: np.ndarray) -> np.ndarray:
        comm, clover = self._operator.layout.lattice.comm, self._operator.clover

        def apply(program: Program, psi: np.ndarray) -> np.ndarray:
            self._scratch[...] = psi
            self._operator.run(program)
            return self._scratch.copy()

        def hop(psi: np.ndarray) -> np.ndarray:
            return apply(self._forward, psi)

        def adjoint(psi: np.ndarray) -> np.ndarray:
            return times_gamma5(apply(self._backward, times_gamma5(psi.copy())))

        def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            fields = map(self._operator.layout.distinct, (a, b))
            return np.einsum("smi,smi->m", *(field.reshape(*field.shape[:2], -1) for field in fields))

        v, w = hop(eta), adjoint(eta)  # Lη and L†η
        vv, ww = hop(v), adjoint(w)
        terms = [
            -2 * dot(eta, v),
            -dot(w, v) + (dot(v, v) - dot(w, w)) / 2,
            (-2 * dot(w, vv) + dot(v, vv) - 2 * dot(ww, w) + dot(hop(w), v)) / 3,
        ]
        total = self._factors @ comm.sum(np.array(terms))
        if clover:
            logarithm = clover.times(clover.blocks[EVEN] - clover.inverses[EVEN], self._scratch)
            total += self._power * comm.sum(dot(eta, apply(logarithm, eta)))
        return total
