"""The programs that apply the staggered hops to batches of colour vectors."""

from functools import partial
from math import sqrt
from typing import Self

import numpy as np

from parlqcd.dirac.hopping import Hopping
from parlqcd.dirac.matrix import QuarkMatrix
from parlqcd.dirac.staggered.couplings import Couplings, signs
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.compiler.traffic import Traffic
from parlqcd.kernels.quarks.staggered import COLOURS, hop, pack_vectors, sign_links
from parlqcd.lattice.halo import Halo
from parlqcd.lattice.layout import EVEN, ODD, Layout


class SignedHopping(Hopping):
    """Links with the signs η in them."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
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

    def _make_fields(self, original: Self | None) -> None:
        self.hopping = original.hopping if original else SignedHopping(self.layout)
        self.mass = sqrt(self.shift)
        self.halos = tuple(Halo(stencil, COLOURS * self.batch) for stencil in self.hopping.stencils)

    def pack(self, psi: np.ndarray, parity: int) -> partial[Program]:
        """The packing of `psi` for a hop onto `parity`, as `Halo.sweep` takes it."""
        there, stride = self.hopping.links[1 - parity], self.hopping.stride
        return partial(pack_vectors, self.layout.shape, psi=psi, there=there, stride=stride, batch=self.batch)

    def hop(
        self,
        out: np.ndarray,
        psi: np.ndarray,
        parity: int,
        factors: tuple[float, ...] = (),
        diagonal: np.ndarray | None = None,
    ) -> Program:
        """out = 2Dψ, onto `parity`. With `factors`, out = a·(f·Dψ + g·diagonal) + c·out, and `norms` grow."""
        links = self.hopping.links
        size = links.nbytes + psi.nbytes + out.nbytes
        traffic = Traffic.choose(size, self.batch, parity, self.layout.lattice.comm.size)
        work = partial(
            hop,
            self.layout.shape,
            out=out,
            psi=psi,
            here=links[parity],
            there=links[1 - parity],
            stride=self.hopping.stride,
            batch=self.batch,
            diagonal=0 if diagonal is None else diagonal,
            coefficients=self.coefficients,
            factors=np.multiply(factors, (0.5, 1)[: len(factors)]),
            norms=self.norms,
            terms=1 + len(factors),
            traffic=traffic,
        )
        return self.halos[parity].sweep(self.pack(psi, parity), work, traffic.backwards)

    def root(self, out: np.ndarray, psi: np.ndarray) -> Program:
        return self.hop(out, psi, ODD, (1,)) + self._sum_norms

    def adjoint(self, out: np.ndarray, chi: np.ndarray, psi: np.ndarray | None = None) -> Program:
        return self.hop(out, chi, EVEN, (-1,) if psi is None else (-1, self.shift), psi) + self._sum_norms
