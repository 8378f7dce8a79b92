"""The energy and the topological charge of a gauge field, from its clover leaves Q."""

import numpy as np

from parlqcd.kernels.compiler.clock import Part
from parlqcd.kernels.compiler.kernel import kernel
from parlqcd.kernels.compiler.vector import Code, Index, Real, real_dot, reals
from parlqcd.kernels.su3 import algebra_part


def _product(x: np.ndarray, y: np.ndarray) -> Real:
    """−Tr XY for two matrices that are stored as momenta."""
    cross = real_dot([x[3].re, x[3].im], [y[3].im, y[3].re])
    return real_dot(reals(x), reals(y)) * 2.0 + cross


@kernel(Part.FORCES)
def square_leaves(code: Code, sums: Index, leaves: Index, stride: Index, sites: Index) -> None:
    """With G = Q − Q† less its trace, sums += −Σ Tr G_μν², and −Σ Tr (G_xy G_zt − G_xz G_yt + G_xt G_yz).

    The leaves of successive planes lie `stride` vectors of sites apart.
    """
    with code.loop(sites) as site:
        xy, xz, xt, yz, yt, zt = planes = [
            algebra_part(leaves.row(stride * plane + site, 3, 3)[:]) for plane in range(6)
        ]
        first, *others = (_product(plane, plane) for plane in planes)
        sums.accumulate(0, sum(others, first))
        sums.accumulate(1, _product(xy, zt) - _product(xz, yt) + _product(xt, yz))
