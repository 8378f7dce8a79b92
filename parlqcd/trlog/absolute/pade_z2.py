"""η† ln(M) η for Z₂ noises η on the whole lattice, from the Padé partial fractions of the logarithm.

With s = 1 + c and M = 1 − κH, each fraction is

    (M + c)⁻¹ = s (s² − κ²H²)⁻¹ + κH (s² − κ²H²)⁻¹.

H² keeps the parity, so each parity of η takes one multi-shift solve. The first term holds the even powers
of H. The second holds all the odd powers, and is traceless. Under a clover term, read A⁻¹H for H.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from parlqcd.dirac.operator import DiracOperator
from parlqcd.lattice.layout import EVEN, ODD
from parlqcd.lattice.random import Stream
from parlqcd.solvers.bicgstab import BiCGStab
from parlqcd.trlog.pade import Pade

#: The relative residual of the solves.
TOLERANCE = 1e-9


class Samples(NamedTuple):
    """Re η†Aη_p for each noise η and its part η_p on each parity, as [A, noise, p]."""

    #: A is the part of each approximation of ln M that is even in H,
    even: np.ndarray
    #: or the part that is odd,
    odd: np.ndarray
    #: or K, K², ... with K = κ²H².
    hopping_terms: np.ndarray


def sample_logarithm(
    operator: DiracOperator,
    noises: Sequence[Stream],
    pades: Sequence[Pade],
    powers: int,
    max_iterations: int,
) -> Samples:
    """The bilinears of all `pades`, which share the solves, and of `powers` hopping terms. Collective."""
    layout = operator.layout
    solvers = [BiCGStab(operator, parity, max_iterations) for parity in (EVEN, ODD)]
    s, weights = 1 + np.concatenate([p.shifts for p in pades]), block_diag(*(p.weights for p in pades))
    even, odd, terms = (np.zeros((rows, len(noises), 2)) for rows in (len(pades), len(pades), powers))
    for start in range(0, len(noises), operator.batch):
        batch = noises[start : start + operator.batch]
        used, place = slice(len(batch)), slice(start, start + len(batch))
        for parity, solver in enumerate(solvers):
            for member, noise in enumerate(batch):
                solver.source[:, member] = noise.z2(layout.global_sites[parity])
        for parity, solver in enumerate(solvers):
            terms[:, place, parity] = _moments(operator, solver.source, solver.probe, parity, powers)[:, used]
            operator.adjoint_hop(solver.probe, solvers[1 - parity].source, parity)
            products = solver.solve(s**2, TOLERANCE).real[:, used]
            even[:, place, parity] = weights * s @ products[..., 0]
            odd[:, place, parity] = weights * operator.quark.path_factor(1) @ products[..., 1]
    constants = 6 * layout.lattice.volume * np.array([p.constant for p in pades])  # times |η_p|²
    return Samples(even + constants[:, None, None], odd, terms)


def _moments(
    operator: DiracOperator, eta: np.ndarray, scratch: np.ndarray, parity: int, powers: int
) -> np.ndarray:
    """Re η†K^n η as [n, member]."""
    moments = np.zeros((powers, operator.batch))
    for n in range(1, powers + 1):
        hops = operator.two_hops(scratch, eta if n == 1 else scratch, parity)
        moments[n - 1] = operator.run(hops + operator.products(eta, scratch))
        moments[n - 1] *= operator.quark.path_factor(2 * n)
    return moments
