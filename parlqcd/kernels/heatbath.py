"""Updates of links with the weight exp(β/3 · Re Tr U S), in three SU(2) subgroups (Cabibbo and Marinari).

A pair (a, b) of complex numbers is the matrix [[a, b], [−b*, a*]]. Let k·v be the part of this form in one
2×2 block of U S, with v in SU(2). Then U → h v† U has the weight exp(α h₀), with α = 2βk/3 and h₀ = ½ Tr h.
"""

from collections.abc import Callable

import numpy as np

from parlqcd.kernels.compiler.clock import Part
from parlqcd.kernels.compiler.kernel import kernel
from parlqcd.kernels.compiler.vector import Code, Complex, Index, Real, Row, matmul, real_dot, reals
from parlqcd.kernels.su3 import unitarize

SUBGROUPS = ([0, 1], [1, 2], [0, 2])
#: Below this α a candidate from the Haar measure passes more often than Kennedy and Pendleton's.
_WEAK = 0.86


def _matrix(pair: np.ndarray) -> np.ndarray:
    a, b = pair
    return np.array([[a, b], [-b.conjugate(), a.conjugate()]])


def _if_below(left: Real, right: Real, chosen: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """In each lane, `chosen` if left < right. A NaN in the one that is not taken does no harm."""
    code = left.code
    below = code.ir.fcmp_ordered("<", left.value, right.value)
    parts = [
        Real(code, code.ir.select(below, a.value, b.value))
        for a, b in zip(reals(chosen), reals(otherwise), strict=True)
    ]
    return np.array(list(map(Complex, parts[::2], parts[1::2])))


def _update(link: Row, staple: Row, choose: Callable[[int, Real, np.ndarray], np.ndarray], step: int) -> None:
    """U ← h v† U in each subgroup in turn, with h = choose(subgroup, k, v)."""
    u = link[:]
    for subgroup in range(len(SUBGROUPS))[::step]:
        rows = SUBGROUPS[subgroup]
        w = matmul(u[rows], staple[:][:, rows])
        a, b = w[0, 0] + w[1, 1].conjugate(), w[0, 1] - w[1, 0].conjugate()
        twice = np.array([Complex(a.re + 1e-150, a.im), b])  # so that v = 1 where k = 0
        square = real_dot(reals(twice), reals(twice))
        inverse = square.inverse_root()
        v = twice * inverse
        h = choose(subgroup, square * inverse * 0.5, v)
        u[rows] = matmul(_matrix(matmul(np.conjugate(_matrix(v)), h)), u[rows])
    link[:] = unitarize(u)


def _draw(alpha: Real, old: np.ndarray, variates: np.ndarray) -> np.ndarray:
    """One candidate for h with the density exp(α h₀), or `old` if it fails.

    Whether it fails does not depend on `old`, so this is in detailed balance without a loop.
    """
    first, second, test = variates
    code, x = alpha.code, [first.im, second.re, second.im]
    one = code.constant(1)

    # Kennedy and Pendleton: α(1 − h₀) = |x|² has the right density but for a factor √(1 − (1 − h₀)/2).
    scale = alpha.inverse_root()
    deficit = real_dot(x, x) * scale * scale
    room = code.constant(2) - deficit
    length = room * room.inverse_root() * scale
    strong = np.array([Complex(one - deficit, first.im * length), second * length])
    strong = _if_below(test.re * test.re * 2.0, room, strong, old)

    weak = variates[:2] * real_dot(reals(variates[:2]), reals(variates[:2])).inverse_root()
    weak = _if_below(alpha * (one - weak[0].re), test.im, weak, old)
    return _if_below(alpha, code.constant(_WEAK), weak, strong)


@kernel(Part.FORCES)
def heatbath(
    code: Code, links: Index, staples: Index, variates: Index, sites: Index, beta: Index, *, backwards: bool
) -> None:
    """Draw the links anew. variates[site, subgroup] holds two Gaussians with density e^{−|z|²}, and a test.

    The test is r − i ln r for a uniform r in (0, 1). An infinite r leaves the link as it is.
    """
    with code.loop(sites) as site:

        def choose(subgroup: int, k: Real, v: np.ndarray) -> np.ndarray:
            return _draw(k * beta.number(0) * (2 / 3), v, variates.row(site, 3, 3)[subgroup])

        _update(links.row(site, 3, 3), staples.row(site, 3, 3), choose, -1 if backwards else 1)


@kernel(Part.FORCES)
def overrelax(code: Code, links: Index, staples: Index, sites: Index) -> None:
    """Reflect h from v to v†, which keeps the action."""
    with code.loop(sites) as site:
        link, staple = links.row(site, 3, 3), staples.row(site, 3, 3)
        _update(link, staple, lambda _, k, v: np.array([v[0].conjugate(), -v[1]]), 1)
