"""Staggered quarks as a `Quark`."""

from collections.abc import Sequence
from math import log, prod
from typing import TYPE_CHECKING

from parlqcd.dirac.quark import Footprint, Reduced, Work
from parlqcd.dirac.staggered.couplings import Couplings

if TYPE_CHECKING:
    import numpy as np

    from parlqcd.dirac.operator import Operator
    from parlqcd.lattice.layout import Layout

_MATRICES_HELD, _SPARSE_BYTES_PER_SITE = 10, 12_000


class StaggeredQuark(Couplings):
    """See `Quark` for the methods."""

    @property
    def iteration(self) -> float:
        return 0.2

    @property
    def footprint(self) -> Footprint:
        return Footprint(700, 1300, 300, 1250, 4100, 2000, 2500)

    @property
    def propagator_scale(self) -> float:
        return 1.0

    @property
    def gamma(self) -> None:
        return None

    def arnoldi_steps(self, largest: float) -> int:
        """The λ fill their disc. Two steps then gain 4|λ|/(1 + |λ|)², and a harmonic needs the gain |λ|."""
        size = min(max(largest, 1e-3), 0.4)
        return 2 * round(log(size) / log(4 * size / (1 + size) ** 2))

    def work(self, size: Sequence[int], lowest: float) -> Work:
        # The low end of the spectrum is sparse, so the iterations grow only slowly with the condition number.
        scale = (self.spectral_bound() / lowest) ** 0.25 * self.iteration
        return Work(2.2 * scale, 6 * scale, prod(size[:3]) ** 2 * (0.07 + 1.3 / size[3]) + 1200)

    def operator(self, layout: "Layout", batch: int = 1, may_round: bool = False) -> "Operator":
        from parlqcd.dirac.staggered.operator import StaggeredOperator

        return StaggeredOperator(layout, self, batch, may_round=may_round)

    def contract(self, propagator: "np.ndarray", places: "np.ndarray", time: int) -> "np.ndarray":
        from parlqcd.dirac.staggered.hadrons import contract

        return contract(propagator, places, time)

    def reduced(self, links: "np.ndarray") -> Reduced:
        from parlqcd.dirac.staggered.reduced import quark_modes

        return quark_modes(links, self)

    def log_determinant(self, links: "np.ndarray") -> float:
        from parlqcd.dirac.staggered.reduced import log_determinant

        return log_determinant(links, self)

    def reduced_bytes(self, size: Sequence[int]) -> int:
        return _MATRICES_HELD * 16 * (3 * prod(size[:3])) ** 2 + _SPARSE_BYTES_PER_SITE * prod(size)

    def determinant_bytes(self, size: Sequence[int]) -> int:
        return self.reduced_bytes(size)

    def path_bytes(self, size: Sequence[int], powers: int) -> int:
        from parlqcd.dirac.staggered.logarithm import path_bytes_per_site

        return path_bytes_per_site(size, powers)
