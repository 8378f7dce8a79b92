"""The programs that apply the staggered hops to batches of colour vectors."""

from functools import partial
from math import sqrt
from typing import Self

import numpy as np

from parlqcd.dirac.hopping import Hopping
from parlqcd.dirac.matrix import QuarkMatrix
from parlqcd.dirac.staggered.couplings import Couplings, signs
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.quarks.staggered import COLOURS, hop, pack_vectors, sign_links
from parlqcd.lattice.halo import Halo
from parlqcd.lattice.layout import EVEN, ODD, Layout


class SignedHopping(Hopping):
    """Links with the signs η in them."""

    def __init__(self, layout: Layout, may_round: bool) -> None:
        super().__init__(layout, may_round)
        eta, factors = (
            signs(np.array([layout.global_coordinate(mu) for mu in range(4)])),
            layout.zeros(2, 4, self.stride),
        )
        factors[:, :, : layout.sites, 0] = eta.swapaxes(0, 1)
        self._sign = sign_links(layout.shape, self.links, self.links, factors, 8 * self.stride)

    def _copy(self, links: np.ndarray) -> None:
        super()._copy(links)
        self._sign.run(self.layout.clock)


class StaggeredMatrix(QuarkMatrix):
    """B = D_oe, whose results lie on the odd sites, and B† = −D_eo. The `mass_shift` is added to m."""

    quark: Couplings
    _packing = pack_vectors

    def _make_fields(self, original: Self | None, may_round: bool) -> None:
        self.hopping = original.hopping if original else SignedHopping(self.layout, may_round)
        self.mass = sqrt(self.shift)
        self.halos = tuple(Halo(stencil, COLOURS * self.batch) for stencil in self.hopping.stencils)

    def hop(
        self,
        out: np.ndarray,
        psi: np.ndarray,
        parity: int,
        factors: tuple[float, ...] = (),
        diagonal: np.ndarray | None = None,
    ) -> Program:
        """out = 2Dψ, onto `parity`. With `factors`, out = a·(f·Dψ + g·diagonal) + c·out, and `norms` grow."""
        work = partial(
            hop,
            self.layout.shape,
            diagonal=0 if diagonal is None else diagonal,
            factors=np.multiply(factors, (0.5, 1)[: len(factors)]),
            terms=1 + len(factors),
        )
        return self._sweep(work, out, psi, parity)

    def root(self, out: np.ndarray, psi: np.ndarray) -> Program:
        return self.hop(out, psi, ODD, (1,)) + self._sum_norms

    def adjoint(self, out: np.ndarray, chi: np.ndarray, psi: np.ndarray | None = None) -> Program:
        return self.hop(out, chi, EVEN, (-1,) if psi is None else (-1, self.shift), psi) + self._sum_norms
