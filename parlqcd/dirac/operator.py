"""The matrix M[θ] of a quark on one gauge field, as solvers and estimators see it.

They work on the even sites, with M̂, or with Q = γ5 M̂, which is Hermitian. `Quark` defines M̂ and K.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from math import ceil, log2, sqrt

import numpy as np

from parlqcd.dirac.clover import Clover
from parlqcd.dirac.hopping import Hopping
from parlqcd.dirac.quark import Quark
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.compiler.traffic import Traffic
from parlqcd.kernels.linear import real_products
from parlqcd.kernels.wilson import BlocksOn, hop
from parlqcd.lattice.halo import global_sum
from parlqcd.lattice.layout import EVEN, ODD, Layout
from parlqcd.lattice.random import Stream

#: Usual values of c_sw leave the eigenvalues of the clover term above 0.3, even on random links.
_NEAR_A_POLE = 0.2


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

    They follow the links, the angle and the `quark` that the operator has when they run. An operator with
    another batch can share the fields of an `original`.
    """

    def __init__(
        self, layout: Layout, quark: Quark, batch: int = 1, original: "DiracOperator | None" = None
    ) -> None:
        self.layout, self._quark, self.batch = layout, quark, batch
        self.hopping: Hopping = original.hopping if original else Hopping(layout)
        self.clover: Clover | None = None
        if quark.csw:
            self.clover = original.clover if original else Clover(self.hopping, quark)
        #: ρ. M̂ has (1 − ρ)κ² in the place of κ², but the same A.
        self.mass_shift = 0.0
        self.coefficients, self.norms = np.zeros((batch, 3)), np.zeros(batch)
        self.halos = self.hopping.halos(batch)
        #: Holds what lies between two hops.
        self.odd = self.spinors()
        self._sum_norms = global_sum(layout, self.norms)

    @property
    def quark(self) -> Quark:
        """It may be replaced with one that also has a clover term, or also none. That is collective."""
        return self._quark

    @quark.setter
    def quark(self, quark: Quark) -> None:
        self._quark = quark
        if self.clover:
            self.clover.take(quark)

    @property
    def kappa(self) -> float:
        """κ, lowered by the `mass_shift`."""
        return self.quark.kappa * sqrt(1 - self.mass_shift)

    @contextmanager
    def shifted(self, mass_shift: float) -> Iterator[None]:
        """Within the block, M̂ is that of a heavier quark."""
        before, self.mass_shift = self.mass_shift, mass_shift
        try:
            yield
        finally:
            self.mass_shift = before

    @property
    def distinct_parities(self) -> tuple[int, ...]:
        """Those on which Tr M⁻¹ must be taken. Without a clover term, both have the same half of it."""
        return (EVEN, ODD) if self.clover else (EVEN,)

    def load(self, links: np.ndarray, theta: float = 0.0) -> None:
        """Take new folded links."""
        self.hopping.load(links, theta)
        if self.clover:
            self.clover.load()

    def turn(self, theta: float) -> None:
        """Change θ."""
        self.hopping.turn(theta)

    def stored(self, parity: int) -> list[np.ndarray]:
        """What M̂ needs of all that `load` has put on the sites of one parity, as arrays [site, ...]."""
        blocks = [(self.clover.inverses if parity else self.clover.blocks)[parity]] if self.clover else []
        return [*self.hopping.links[parity], *blocks]

    def hazard(self) -> str | None:
        """What about the loaded field would explain a trajectory that fails, and what to do about it."""
        if not self.clover or (least := self.clover.least_eigenvalue()) > _NEAR_A_POLE:
            return None
        return (
            f"At {self.quark} the clover term has the eigenvalue {least:.2g} on this rough field, and its "
            'force has a pole at zero. Start a new run with run.start = "cold" or a smaller action.csw'
        )

    def log_odd_determinant(self) -> float:
        """ln|det M / det M̂|, which does not depend on θ."""
        return self.clover.log_determinant(ODD) if self.clover else 0.0

    def log_diagonal_determinant(self) -> float:
        """ln|det M / det(1 − K)|."""
        return self.log_odd_determinant() + self.clover.log_determinant(EVEN) if self.clover else 0.0

    def spectral_bound(self) -> float:
        """No eigenvalue of M̂†M̂ exceeds this, at any θ. It is rounded, so that all grids give the same."""
        if self.clover:
            return 2.0 ** ceil(log2(self.quark.spectral_bound(self.clover.norms())))
        return self.quark.spectral_bound()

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
        blocks_on: BlocksOn = "result",
    ) -> Program:
        """out = A⁻¹Hψ, onto `parity`. With `diagonal`, the fused form of `kernels.wilson.hop`.

        A⁻¹ is left out if `blocks_on` is not "result". If it is "diagonal", A multiplies that.
        """
        links, clover = self.hopping.links, self.clover if blocks_on else None
        blocks = (
            (clover.inverses if blocks_on == "result" else clover.blocks)[parity] if clover else np.zeros(0)
        )
        size, ranks = (
            links.nbytes + psi.nbytes + out.nbytes + 2 * blocks.nbytes,
            self.layout.lattice.comm.size,
        )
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
            blocks=blocks,
            fused=diagonal is not None,
            gamma5=gamma5,
            blocks_on=blocks_on if clover else None,
            traffic=traffic,
        )
        return self.halos[parity].sweep(self.hopping.pack(psi, parity), work, traffic.backwards)

    def divide(self, psi: np.ndarray, parity: int) -> Program:
        """ψ ← A⁻¹ψ on the sites of `parity`."""
        return self.clover.times(self.clover.inverses[parity], psi) if self.clover else Program()

    def two_hops(self, out: np.ndarray, psi: np.ndarray, parity: int = EVEN) -> Program:
        """out = (A⁻¹H)²ψ on the sites of `parity`. Times `quark.path_factor(2)`, that is Kψ."""
        return self.hop(self.odd, psi, 1 - parity) + self.hop(out, self.odd, parity)

    def hermitian(self, out: np.ndarray, psi: np.ndarray) -> Program:
        """out = a·Qψ + c·out and `norms` += |out|², summed over ranks."""
        return self.schur(out, psi, gamma5=True) + self._sum_norms

    def schur(self, out: np.ndarray, psi: np.ndarray, gamma5: bool = False) -> Program:
        """out = a·M̂ψ + c·out, or with Q in the place of M̂."""
        return self.hop(self.odd, psi, ODD) + self.hop(out, self.odd, EVEN, psi, gamma5, "diagonal")

    def products(self, a: np.ndarray, b: np.ndarray) -> Program:
        """`norms` += Re a†b, summed over ranks."""
        return (
            real_products(self.layout.shape, self.norms, a, b, self.layout.sites, self.batch)
            + self._sum_norms
        )

    def scale(self, a: float = 1.0, c: float = 0.0) -> None:
        """Set a and c for the programs that run next."""
        self.coefficients[:] = a, -(self.kappa**2) * a, c

    def run(self, program: Program, a: float = 1.0, c: float = 0.0) -> np.ndarray:
        """Run a program with this a and c, and return the `norms` that it makes."""
        self.scale(a, c)
        self.norms[:] = 0
        program.run(self.layout.clock)
        return self.norms.copy()

    def controls(self) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
        """What a compiled loop of `kernels.krylov` needs to do the same."""
        return self.coefficients, self.norms, self.kappa, self.layout.clock.seconds

    def adjoint_hop(self, out: np.ndarray, psi: np.ndarray, parity: int) -> None:
        """Make out = (A⁻¹H)†ψ, onto `parity`, at once. `out` may be `psi`."""
        self.odd[...] = psi
        self.run(
            self.divide(self.odd, 1 - parity) + self.hop(out, times_gamma5(self.odd), parity, blocks_on=None)
        )
        times_gamma5(out)
