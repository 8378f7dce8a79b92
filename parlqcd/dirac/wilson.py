"""The Wilson operator M = 1 − κH and its even-odd form.

    Hψ(x) = Σ_mu (1 − γ_mu) U_mu(x) ψ(x + mu) + (1 + γ_mu) U_mu†(x − mu) ψ(x − mu)

Quarks are periodic in space. The forward hop across the time boundary carries −e^{iθ}, and the backward
hop −e^{−iθ}. det M = det M̂ with M̂ = 1 − κ² H_eo H_oe on the even sites, and Q = γ5 M̂ is Hermitian.
"""

from functools import partial

import numpy as np

from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.compiler.traffic import Traffic
from parlqcd.kernels.linear import real_products
from parlqcd.kernels.wilson import HALF_SPINOR, hop, pack_spinors
from parlqcd.lattice.geometry import TIME
from parlqcd.lattice.halo import Halo, Stencil, global_sum
from parlqcd.lattice.layout import EVEN, ODD, Layout
from parlqcd.lattice.random import Stream


def spectral_bound(kappa: float) -> float:
    """No eigenvalue of M̂†M̂ exceeds this, since ‖H‖ ≤ 8."""
    return (1 + 64 * kappa**2) ** 2


def times_gamma5(psi: np.ndarray) -> np.ndarray:
    """ψ ← γ5 ψ, in place. With it, H† = γ5 H γ5."""
    psi[:, :, 2:] *= -1
    return psi


def fill_gaussian(layout: Layout, psi: np.ndarray, stream: Stream) -> None:
    """Draw one spinor on the even sites, with the density e^{−ψ†ψ}."""
    eta = stream.gaussian(layout.global_sites[EVEN], 12).swapaxes(1, 2).reshape(layout.sites, 1, 4, 3, -1)
    psi[..., 0, :], psi[..., 1, :] = eta.real, eta.imag


class Hopping:
    """H[θ]: a copy of the links, with the boundary phase multiplied in."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        #: Directions that lay a power of two apart would compete for the same sets of the cache.
        self.stride = layout.sites + 3
        self.links = layout.zeros(2, 4, self.stride, 3, 3)
        self.stencils = Stencil(layout, EVEN), Stencil(layout, ODD)
        parity, site, lane = np.nonzero(layout.global_coordinate(TIME) == layout.lattice.size[TIME] - 1)
        first = ((parity * 4 + TIME) * self.stride + site) * 18 * layout.lanes + lane
        self._boundary = first[:, None] + layout.lanes * np.arange(18)
        self._unturned = np.zeros((len(first), 9), complex)

    def load(self, links: np.ndarray, theta: float = 0.0) -> None:
        """Take new folded links."""
        self.links[:, :, : self.layout.sites] = links
        self._unturned.view(float)[...] = self.links.take(self._boundary)
        self.turn(theta)

    def turn(self, theta: float) -> None:
        """Change θ."""
        self.links.put(self._boundary, (-np.exp(1j * theta) * self._unturned).view(float))

    def load_boundary(self, links: np.ndarray) -> None:
        """Take only those of new folded links that cross the time boundary."""
        self.load(links)
        self.links[...] = 0
        self.turn(0.0)

    def halos(self, batch: int) -> tuple[Halo, ...]:
        """For hops of a batch onto the even sites, and onto the odd ones."""
        return tuple(Halo(stencil, HALF_SPINOR * batch) for stencil in self.stencils)

    def pack(self, psi: np.ndarray, parity: int) -> partial[Program]:
        """The packing of `psi` for a hop onto `parity`, as `Halo.sweep` takes it."""
        return partial(
            pack_spinors,
            self.layout.shape,
            psi=psi,
            there=self.links[1 - parity],
            stride=self.stride,
            batch=psi.shape[1],
        )


class WilsonOperator:
    """Programs that apply H and Q to batches of spinors."""

    def __init__(self, hopping: Hopping, kappa: float, batch: int = 1) -> None:
        self.hopping, self.layout, self.kappa, self.batch = hopping, hopping.layout, kappa, batch
        self.coefficients, self.norms = np.zeros((batch, 3)), np.zeros(batch)
        self.halos = hopping.halos(batch)
        self.odd = self.spinors()
        self._sum_norms = global_sum(self.layout, self.norms)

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

    def hermitian(self, out: np.ndarray, psi: np.ndarray) -> Program:
        """out = a·Qψ + c·out and `norms` += |out|², summed over ranks, for `coefficients` (a, −κ²a, c)."""
        return self.hop(self.odd, psi, ODD) + self.hop(out, self.odd, EVEN, diagonal=psi) + self._sum_norms

    def schur(self, out: np.ndarray, psi: np.ndarray) -> Program:
        """out = a·M̂ψ + c·out, for the same `coefficients`."""
        return self.hop(self.odd, psi, ODD) + self.hop(out, self.odd, EVEN, diagonal=psi, gamma5=False)

    def products(self, a: np.ndarray, b: np.ndarray) -> Program:
        """`norms` += Re a†b, summed over ranks."""
        return (
            real_products(self.layout.shape, self.norms, a, b, self.layout.sites, self.batch)
            + self._sum_norms
        )

    def run(self, program: Program, a: float = 1.0, c: float = 0.0) -> np.ndarray:
        """Run a program with these coefficients, and return the `norms` that it makes."""
        self.coefficients[:] = a, -(self.kappa**2) * a, c
        self.norms[:] = 0
        program.run(self.layout.clock)
        return self.norms.copy()
