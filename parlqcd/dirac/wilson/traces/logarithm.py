"""η† ln(M) η for Z₂ noises η on the whole lattice, from the Padé partial fractions of the logarithm.

With s = 1 + c and M = 1 − κH, each fraction is

    (M + c)⁻¹ = s (s² − κ²H²)⁻¹ + κH (s² − κ²H²)⁻¹.

H² keeps the parity, so each parity of η takes one multi-shift solve. The first term holds the even powers
of H. The second holds all the odd powers, and is traceless, so it is left out. What remains is
½ ln(1 − K) = −Σ K^n/2n on each parity, whose first terms have exact traces. With a clover term, Tr ln A is
exact, and all of this is for A⁻¹M = 1 − κA⁻¹H.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from parlqcd.dirac.operator import Logarithms
from parlqcd.dirac.wilson.matrix import WilsonMatrix
from parlqcd.dirac.wilson.traces.closed_paths import HoppingTraces
from parlqcd.lattice.layout import EVEN, ODD
from parlqcd.lattice.random import Stream
from parlqcd.solvers.pade import Pade
from parlqcd.solvers.shifted_bicgstab import ShiftedBiCGStab

#: The relative residual of the solves.
_TOLERANCE = 1e-9
#: M has complex eigenvalues, so no error is known beforehand. The last two orders check the others.
_PADE_ORDERS = 11, 44, 67, 89
#: The approximation is centred for eigenvalues of M within the quark's `radius` of 1, and above this.
_LOWEST = 0.05


def sample_logarithm(
    operator: WilsonMatrix, noises: Sequence[Stream], powers: int, max_iterations: int
) -> Logarithms:
    """The two parities of a noise are independent, and each gives a sample."""
    radius, clover = operator.quark.radius, operator.clover
    pades = [Pade(order, max(_LOWEST, 1 - radius), 1 + radius) for order in _PADE_ORDERS]
    even, odd, terms = _bilinears(operator, noises, pades, powers, max_iterations)
    if clover:
        even += (clover.log_determinant(ODD) + clover.log_determinant(EVEN)) / 2
    traceless = terms.reshape(powers, 2 * len(noises)) - HoppingTraces(operator, powers)()[:, None]
    values = 2 * even.reshape(len(pades), -1) + 1 / np.arange(1, powers + 1) @ traceless
    plain = (even + odd).sum(axis=2)
    return Logarithms(_PADE_ORDERS[:-2], values, traceless, plain, _TOLERANCE * 2 * operator.order)


def _bilinears(
    operator: WilsonMatrix, noises: Sequence[Stream], pades: Sequence[Pade], powers: int, max_iterations: int
) -> tuple[np.ndarray, ...]:
    """Re η†Xη_p for each noise η and its part η_p on each parity, as three arrays [X, noise, p].

    X is the part of each approximation of ln M that is even in H, or the odd part, or K, K², ...
    """
    factor = operator.quark.path_factor(2)
    solvers = [
        ShiftedBiCGStab(operator, partial(operator.two_hops, parity=parity), factor, max_iterations)
        for parity in (EVEN, ODD)
    ]
    s, weights = 1 + np.concatenate([p.shifts for p in pades]), block_diag(*(p.weights for p in pades))
    even, odd, terms = (np.zeros((rows, len(noises), 2)) for rows in (len(pades), len(pades), powers))
    for start in range(0, len(noises), operator.batch):
        batch = noises[start : start + operator.batch]
        used, place = slice(len(batch)), slice(start, start + len(batch))
        for parity, solver in enumerate(solvers):
            for member, noise in enumerate(batch):
                solver.source[:, member] = operator.z2(noise, parity)
        for parity, solver in enumerate(solvers):
            terms[:, place, parity] = _moments(operator, solver.source, solver.probe, parity, powers)[:, used]
            operator.adjoint_hop(solver.probe, solvers[1 - parity].source, parity)
            operator.adjoint_hop(solver.witness, solver.source, 1 - parity)
            operator.adjoint_hop(solver.witness, solver.witness, parity)
            products = solver.solve(s**2, _TOLERANCE).real[:, used]
            even[:, place, parity] = weights * s @ products[..., 0]
            odd[:, place, parity] = weights * operator.quark.path_factor(1) @ products[..., 1]
    constants = operator.order * np.array([p.constant for p in pades])  # times |η_p|²
    return even + constants[:, None, None], odd, terms


def _moments(
    operator: WilsonMatrix, eta: np.ndarray, scratch: np.ndarray, parity: int, powers: int
) -> np.ndarray:
    """Re η†K^n η as [n, member]."""
    moments = np.zeros((powers, operator.batch))
    for n in range(1, powers + 1):
        hops = operator.two_hops(scratch, eta if n == 1 else scratch, parity)
        moments[n - 1] = operator.run(hops + operator.products(eta, scratch))
        moments[n - 1] *= operator.quark.path_factor(2 * n)
    return moments
