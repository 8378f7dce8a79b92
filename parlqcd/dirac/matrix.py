"""What the matrices of all kinds of quark share: their copy of the gauge field, and their vectors."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from parlqcd.dirac.hopping import Hopping
from parlqcd.kernels.compiler.kernel import Kernel
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.compiler.traffic import Traffic
from parlqcd.lattice.halo import Halo
from parlqcd.lattice.layout import EVEN, ODD, Layout
from parlqcd.lattice.precision import Precisions
from parlqcd.lattice.random import Stream
from parlqcd.solvers.cg import ConjugateGradient
from parlqcd.solvers.mixed import Method
from parlqcd.solvers.operator import PositiveOperator


class QuarkMatrix(PositiveOperator):
    """A for one `quark`, made heavier by a `mass_shift`. Neither ever changes.

    Its programs follow the gauge field that was loaded last, into it or into any of its variants. If it
    `may_round`, its hops in single precision may be wrong by a few parts in 10⁵, which is enough for a force.
    """

    #: The ways to solve with A, of which the first always works.
    methods: Sequence[Method] = (ConjugateGradient,)
    #: The parities on which Tr M⁻¹ must be taken. If there is one, the other has the same half of it.
    distinct_parities: Sequence[int] = (EVEN,)
    hopping: Hopping
    #: For hops onto the even sites and onto the odd ones, and the kernel that fills them.
    halos: tuple[Halo, ...]
    _packing: Kernel

    def __init__(
        self,
        layout: Layout,
        quark: Any,
        batch: int = 1,
        mass_shift: float = 0.0,
        original: Self | None = None,
        may_round: bool = False,
    ) -> None:
        super().__init__(layout, quark.components // 3, batch, quark.shift(mass_shift))
        self.quark, self.mass_shift, self._original = quark, mass_shift, original
        self._make_fields(original, may_round)

    @abstractmethod
    def _make_fields(self, original: Self | None, may_round: bool) -> None:
        """Make room for a gauge field, or share that of an `original`."""

    def _sweep(
        self, work: partial[Program], out: np.ndarray, psi: np.ndarray, parity: int, extra: int = 0
    ) -> Program:
        """A hop onto `parity`, by a kernel with all its own arguments bound. It reads `extra` bytes too."""
        hopping, layout = self.hopping, self.layout
        size = hopping.read.nbytes + psi.nbytes + out.nbytes + extra
        traffic = Traffic.choose(size, self.batch, parity, layout.lattice.comm.size)
        work = partial(
            work,
            out=out,
            psi=psi,
            here=hopping.read[parity],
            there=hopping.read[1 - parity],
            stride=hopping.stride,
            batch=self.batch,
            coefficients=self.coefficients,
            norms=self.norms,
            rounded=hopping.rounded,
            traffic=traffic,
        )
        return self.halos[parity].sweep(self.pack(psi, parity, hopping.rounded), work, traffic.backwards)

    def pack(self, psi: np.ndarray, parity: int, rounded: bool = False) -> partial[Program]:
        """The packing of `psi` for a hop onto `parity`, as `Halo.sweep` takes it."""
        hopping = self.hopping
        there = (hopping.read if rounded else hopping.links)[1 - parity]
        sizes = {"stride": hopping.stride, "batch": psi.shape[1]}
        return partial(self._packing, self.layout.shape, psi=psi, there=there, **sizes, rounded=rounded)

    @abstractmethod
    def hop(self, out: np.ndarray, psi: np.ndarray, parity: int) -> Program:
        """The sum of the hops from the neighbours onto the sites of one parity."""

    def variant(self, batch: int = 1, mass_shift: float = 0.0) -> Self:
        """A matrix that shares the gauge field of this one."""
        return type(self)(self.layout, self.quark, batch, mass_shift, self._original or self)

    def narrowed(self) -> tuple[Precisions, Self, Program]:
        precisions, single, follow = (self._original or self)._single
        return precisions, single.variant(self.batch, self.mass_shift), follow

    @cached_property
    def _single(self) -> tuple[Precisions, Self, Program]:
        precisions, follow = Precisions(self.layout), Program()
        single = type(self)(precisions.single, self.quark)
        for parity in (EVEN, ODD):
            for singles, doubles in zip(single.stored(parity), self.stored(parity), strict=True):
                follow += precisions.narrow(singles, doubles, parity)
        return precisions, single, follow

    def load(self, links: np.ndarray, theta: float = 0.0) -> None:
        """Take a gauge field: folded links, and the angle that those across the time boundary carry."""
        self.hopping.load(links, theta)

    def turn(self, theta: float) -> None:
        """Take the same links at another angle, which is faster than loading them."""
        self.hopping.turn(theta)

    def stored(self, parity: int) -> list[np.ndarray]:
        """What A needs of all that `load` has put on the sites of one parity, as arrays [site, ...]."""
        return list(self.hopping.links[parity])

    def spectral_bound(self) -> float:
        """No eigenvalue of A exceeds this, at any θ. All process grids give the same."""
        return self.quark.spectral_bound()

    def log_local_determinant(self) -> float:
        """What ln det A lacks of the quark's determinants. It does not depend on θ."""
        return 0.0

    def hazard(self) -> str | None:
        """What about the loaded field would explain a trajectory that fails, and what to do about it."""
        return None

    def z2(self, stream: Stream, parity: int = EVEN) -> np.ndarray:
        """One member of a batch, with the entries (±1 ± i)/√2."""
        noise = stream.z2(self.layout.global_sites[parity], 3 * self.spins)
        return noise.reshape(self.layout.sites, self.spins, 3, 2, -1)

    def fill_gaussian(self, psi: np.ndarray, stream: Stream, parity: int = EVEN) -> None:
        """Draw one vector with the density e^{−ψ†ψ}."""
        eta = stream.gaussian(self.layout.global_sites[parity], 3 * self.spins)
        eta = eta.swapaxes(1, 2).reshape(self.layout.sites, 1, self.spins, 3, -1)
        psi[..., 0, :], psi[..., 1, :] = eta.real, eta.imag
