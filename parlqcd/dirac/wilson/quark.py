"""Wilson quarks as a `Quark`."""

from collections.abc import Sequence
from math import prod
from typing import TYPE_CHECKING

from parlqcd.dirac.quark import Footprint, Reduced, Work
from parlqcd.dirac.wilson.couplings import Couplings

if TYPE_CHECKING:
    import numpy as np

    from parlqcd.dirac.operator import Operator
    from parlqcd.lattice.layout import Layout

_MATRICES_HELD, _SPARSE_BYTES_PER_SITE = 8, 200_000


class WilsonQuark(Couplings):
    """See `Quark` for the methods."""

    @property
    def iteration(self) -> float:
        return 1.4 if self.csw else 1.0

    @property
    def footprint(self) -> Footprint:
        if self.csw:
            return Footprint(7200, 5700, 600, 7300, 17_200, 11_500, 6000)
        return Footprint(0, 5700, 600, 7300, 6200, 8600, 6000)

    @property
    def propagator_scale(self) -> float:
        return self.normalization

    @property
    def gamma(self) -> "np.ndarray":
        from parlqcd.dirac.wilson.hadrons import on_components

        return on_components()

    def arnoldi_steps(self, largest: float) -> int:
        """Wilson's term keeps all but a few λ small, so one step serves the quarks and one the antiquarks."""
        return 2

    def work(self, size: Sequence[int], lowest: float) -> Work:
        # Beyond four slices, the product over time needs QR factors, which double its cost.
        exact = prod(size[:3]) ** 2 * (10 if size[3] <= 4 else 20)
        return Work(4 * self.iteration, 5 * self.iteration, exact)

    def operator(self, layout: "Layout", batch: int = 1, may_round: bool = False) -> "Operator":
        from parlqcd.dirac.wilson.operator import WilsonOperator

        return WilsonOperator(layout, self, batch, may_round=may_round)

    def contract(self, propagator: "np.ndarray", places: "np.ndarray", time: int) -> "np.ndarray":
        from parlqcd.dirac.wilson.hadrons import contract

        return contract(propagator)

    def reduced(self, links: "np.ndarray") -> Reduced:
        from parlqcd.dirac.wilson.reduced import reduced

        return reduced(links, self)

    def log_determinant(self, links: "np.ndarray") -> float:
        from parlqcd.dirac.wilson.dense import log_determinant

        return log_determinant(links, self)

    def reduced_bytes(self, size: Sequence[int]) -> int:
        return _MATRICES_HELD * 16 * (12 * prod(size[:3])) ** 2 + 2 * 576 * prod(size)

    def determinant_bytes(self, size: Sequence[int]) -> int:
        return 16 * (6 * prod(size)) ** 2 + _SPARSE_BYTES_PER_SITE * prod(size)

    def path_bytes(self, size: Sequence[int], powers: int) -> int:
        from parlqcd.dirac.wilson.traces.closed_paths import path_bytes_per_site

        return path_bytes_per_site(tuple(size), powers)
