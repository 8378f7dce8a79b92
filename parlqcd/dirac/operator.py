"""The matrix M[θ] of a quark on one gauge field, as solvers and estimators see it.

They work on the even sites, with M̂ = 1 − K, or with Q = γ5 M̂, which is Hermitian. `Quark` defines K.
"""

from functools import partial

import numpy as np

from parlqcd.dirac.hopping import Hopping
from parlqcd.dirac.quark import Quark
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.compiler.traffic import Traffic
from parlqcd.kernels.linear import real_products
from parlqcd.kernels.wilson import hop
from parlqcd.lattice.halo import global_sum
from parlqcd.lattice.layout import EVEN, ODD, Layout
from parlqcd.lattice.random import Stream


def times_gamma5(psi: np.ndarray) -> np.ndarray:
    """ψ ← γ5 ψ, in place. With it, H† = γ5 H γ5."""
    psi[:, :, 2:] *= -1
    return psi


def fill_gaussian(layout: Layout, psi: np.ndarray, stream: Stream) -> None:
    """Draw one spinor on the even sites, with the density e^{−ψ†ψ}."""
    eta = stream.gaussian(layout.global_sites[EVEN], 12).swapaxes(1, 2).reshape(layout.sites, 1, 4, 3, -1)
    psi[..., 0, :], psi[..., 1, :] = eta.real, eta.imag


class DiracOperator:
    """Programs that apply M̂, Q and their hops to batches of spinors.

    They follow the links, the angle and the `quark` that the operator has when they run. Operators with
    different batches can share one `hopping`.
    """

    def __init__(self, layout: Layout, quark: Quark, batch: int = 1, hopping: Hopping | None = None) -> None:
        self.layout, self.quark, self.batch = layout, quark, batch
        self.hopping = hopping or Hopping(layout)
        self.coefficients, self.norms = np.zeros((batch, 3)), np.zeros(batch)
        self.halos = self.hopping.halos(batch)
        #: Holds what lies between two hops.
        self.odd = self.spinors()
        self._sum_norms = global_sum(layout, self.norms)

    def load(self, links: np.ndarray, theta: float = 0.0) -> None:
        """Take new folded links."""
        self.hopping.load(links, theta)

    def turn(self, theta: float) -> None:
        """Change θ."""
        self.hopping.turn(theta)

    def stored(self, parity: int) -> list[np.ndarray]:
        """All that `load` has put on the sites of one parity, as arrays [site, ...]."""
        return list(self.hopping.links[parity])

    def spinors(self) -> np.ndarray:
        """A new batch of fields."""
        return self.layout.spinors(self.batch)

    def hop(
        self,
        out: np.ndarray,
        psi: np.ndarray,
        parity: int,
        diagonal: np.ndarray | None = None,
        gamma5: bool = True,
    ) -> Program:
        """out = Hψ, onto `parity`. With `diagonal`, the fused form of `kernels.wilson.hop`."""
        links = self.hopping.links
        size, ranks = links.nbytes + psi.nbytes + out.nbytes, self.layout.lattice.comm.size
        traffic = Traffic.choose(size, self.batch, parity, ranks)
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
            norms=self.norms,
            fused=diagonal is not None,
            gamma5=gamma5,
            traffic=traffic,
        )
        return self.halos[parity].sweep(self.hopping.pack(psi, parity), work, traffic.backwards)

    def two_hops(self, out: np.ndarray, psi: np.ndarray, parity: int = EVEN) -> Program:
        """out = H²ψ on the sites of `parity`. Times `quark.path_factor(2)`, that is Kψ."""
        return self.hop(self.odd, psi, 1 - parity) + self.hop(out, self.odd, parity)

    def hermitian(self, out: np.ndarray, psi: np.ndarray) -> Program:
        """out = a·Qψ + c·out and `norms` += |out|², summed over ranks."""
        return self.hop(self.odd, psi, ODD) + self.hop(out, self.odd, EVEN, diagonal=psi) + self._sum_norms

    def schur(self, out: np.ndarray, psi: np.ndarray) -> Program:
        """out = a·M̂ψ + c·out."""
        return self.hop(self.odd, psi, ODD) + self.hop(out, self.odd, EVEN, diagonal=psi, gamma5=False)

    def products(self, a: np.ndarray, b: np.ndarray) -> Program:
        """`norms` += Re a†b, summed over ranks."""
        return (
            real_products(self.layout.shape, self.norms, a, b, self.layout.sites, self.batch)
            + self._sum_norms
        )

    def scale(self, a: float = 1.0, c: float = 0.0) -> None:
        """Set a and c for the programs that run next."""
        self.coefficients[:] = a, -(self.quark.kappa**2) * a, c

    def run(self, program: Program, a: float = 1.0, c: float = 0.0) -> np.ndarray:
        """Run a program with this a and c, and return the `norms` that it makes."""
        self.scale(a, c)
        self.norms[:] = 0
        program.run(self.layout.clock)
        return self.norms.copy()

    def controls(self) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
        """What a compiled loop of `kernels.krylov` needs to do the same."""
        return self.coefficients, self.norms, self.quark.kappa, self.layout.clock.seconds

    def adjoint_hop(self, out: np.ndarray, psi: np.ndarray, parity: int) -> None:
        """Make out = H†ψ, onto `parity`, at once. `out` may be `psi`."""
        self.odd[...] = psi
        self.run(self.hop(out, times_gamma5(self.odd), parity))
        times_gamma5(out)
