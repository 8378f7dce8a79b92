"""The programs that apply M̂, Q = γ5 M̂ and their hops to batches of spinors. `Couplings` defines them."""

from functools import partial
from math import ceil, log2, sqrt
from typing import Self

import numpy as np

from parlqcd.dirac.hopping import Hopping
from parlqcd.dirac.matrix import QuarkMatrix
from parlqcd.dirac.wilson.clover import Clover
from parlqcd.dirac.wilson.couplings import Couplings
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.quarks.wilson import HALF_SPINOR, BlocksOn, hop, pack_spinors
from parlqcd.lattice.halo import Halo
from parlqcd.lattice.layout import EVEN, ODD

#: Usual values of c_sw leave the eigenvalues of the clover term above 0.3, even on random links.
_NEAR_A_POLE = 0.2


def times_gamma5(psi: np.ndarray) -> np.ndarray:
    """ψ ← γ5 ψ, in place. With it, H† = γ5 H γ5."""
    psi[:, :, 2:] *= -1
    return psi


class WilsonMatrix(QuarkMatrix):
    """B = B† = Q. With the `mass_shift` ρ, M̂ has (1 − ρ)κ² in the place of κ², but the same clover term."""

    quark: Couplings
    _packing = pack_spinors
    clover: Clover | None

    def _make_fields(self, original: Self | None, may_round: bool) -> None:
        self.hopping = original.hopping if original else Hopping(self.layout, may_round)
        self.clover = (
            original.clover if original else Clover(self.hopping, self.quark) if self.quark.csw else None
        )
        self.distinct_parities = (EVEN, ODD) if self.clover else (EVEN,)
        self.kappa = self.quark.kappa * sqrt(1 - self.mass_shift)
        self.halos = self.halos_for(self.batch)
        #: Holds what lies between two hops.
        self.odd = self.vectors()

    def load(self, links: np.ndarray, theta: float = 0.0) -> None:
        super().load(links, theta)
        if self.clover:
            self.clover.load()

    def stored(self, parity: int) -> list[np.ndarray]:
        blocks = [(self.clover.inverses if parity else self.clover.blocks)[parity]] if self.clover else []
        return super().stored(parity) + blocks

    def hazard(self) -> str | None:
        if not self.clover or (least := self.clover.least_eigenvalue()) > _NEAR_A_POLE:
            return None
        return (
            f"At {self.quark} the clover term has the eigenvalue {least:.2g} on this rough field, and its "
            'force has a pole at zero. Start a new run with run.start = "cold" or a smaller action.csw'
        )

    def log_local_determinant(self) -> float:
        """2 ln|det M / det M̂|."""
        return 2 * self.clover.log_determinant(ODD) if self.clover else 0.0

    def spectral_bound(self) -> float:
        if self.clover:
            return 2.0 ** ceil(log2(self.quark.spectral_bound(self.clover.norms())))
        return self.quark.spectral_bound()

    def halos_for(self, batch: int) -> tuple[Halo, ...]:
        """For hops of a batch onto the even sites, and onto the odd ones."""
        return tuple(Halo(stencil, HALF_SPINOR * batch) for stencil in self.hopping.stencils)

    def hop(
        self,
        out: np.ndarray,
        psi: np.ndarray,
        parity: int,
        diagonal: np.ndarray | None = None,
        factor: float = 1.0,
        gamma5: bool = True,
        blocks_on: BlocksOn = "result",
    ) -> Program:
        """out = A⁻¹Hψ, onto `parity`. With `diagonal` and `factor`, the fused form of the kernel.

        A⁻¹ is left out if `blocks_on` is not "result". If it is "diagonal", A multiplies that.
        """
        clover = self.clover if blocks_on else None
        blocks = (
            (clover.inverses if blocks_on == "result" else clover.blocks)[parity] if clover else np.zeros(0)
        )
        work = partial(
            hop,
            self.layout.shape,
            diagonal=0 if diagonal is None else diagonal,
            factor=np.array([factor]),
            blocks=blocks,
            fused=diagonal is not None,
            gamma5=gamma5,
            blocks_on=blocks_on if clover else None,
        )
        return self._sweep(work, out, psi, parity, 2 * blocks.nbytes)

    def divide(self, psi: np.ndarray, parity: int) -> Program:
        """ψ ← A⁻¹ψ on the sites of `parity`."""
        return self.clover.times(self.clover.inverses[parity], psi) if self.clover else Program()

    def two_hops(self, out: np.ndarray, psi: np.ndarray, parity: int = EVEN) -> Program:
        """out = (A⁻¹H)²ψ on the sites of `parity`. Times `quark.path_factor(2)`, that is Kψ."""
        return self.hop(self.odd, psi, 1 - parity) + self.hop(out, self.odd, parity)

    def schur(self, out: np.ndarray, psi: np.ndarray, gamma5: bool = False) -> Program:
        """out = a·M̂ψ + c·out, or with Q in the place of M̂."""
        back = self.hop(out, self.odd, EVEN, psi, -(self.kappa**2), gamma5, "diagonal")
        return self.hop(self.odd, psi, ODD) + back

    def root(self, out: np.ndarray, psi: np.ndarray) -> Program:
        return self.schur(out, psi, gamma5=True) + self._sum_norms

    def adjoint(self, out: np.ndarray, chi: np.ndarray, psi: np.ndarray | None = None) -> Program:
        return self.root(out, chi)

    def adjoint_hop(self, out: np.ndarray, psi: np.ndarray, parity: int) -> None:
        """Make out = (A⁻¹H)†ψ, onto `parity`, at once. `out` may be `psi`."""
        self.odd[...] = psi
        self.run(
            self.divide(self.odd, 1 - parity) + self.hop(out, times_gamma5(self.odd), parity, blocks_on=None)
        )
        times_gamma5(out)
