"""What the estimates of R_B cost, in iterations of a solver for Wilson quarks in double precision."""

from dataclasses import dataclass
from functools import cached_property
from math import log10
from typing import NamedTuple

import numpy as np

from parlqcd.dirac.quark import Quarks, Work
from parlqcd.lattice.geometry import TIME, Lattice
from parlqcd.sampling.weights.noisy.tolerances import slice_norm
from parlqcd.trlog.bilinears import Quadrature
from parlqcd.trlog.estimator import Allocation

#: The least relative residual of a solve in single precision, which is 40 times its rounding error.
SINGLE_RESIDUAL = 5e-6
#: Single precision has twice the lanes, and half the bytes.
_IN_SINGLE = 0.5
#: What Python adds, in iterations times sites: to a Padé-Z₂ solve, to one of the boundary matrix, to a
#: field's pilot, and to an exact determinant. With these, the times on 2³×4 and 4⁴ are right within a factor
#: of two.
_TO_PADE, _TO_BOUNDARY, _TO_PILOT, _TO_EXACT = 400, 1500, 40_000, 70_000


class Effort(NamedTuple):
    """The `work` of a weight's first estimate on a field and of a `further` one, and the variance of ln R̂."""

    work: float = 0.0
    further: float = 0.0
    variance: float = 0.0


def exact_work(quarks: Quarks, lattice: Lattice) -> float:
    """Of the exact determinants on one field."""
    return sum(quark.work(lattice.size, 1).exact + _TO_EXACT / lattice.volume for quark, _ in quarks)


@dataclass(frozen=True)
class Costs:
    """For pilots that are solved like `pilot`, and solves of the boundary matrix to this `residual`."""

    quarks: Quarks
    lattice: Lattice
    pilot: Quadrature
    residual: float

    def estimate(self, allocation: Allocation) -> float:
        """Of one estimate."""
        pade = allocation.pade
        coarse, fine = (self._noise(pade.resolved, quadrature) for quadrature in (pade.coarse, pade.fine))
        solves = pade.coarse_noises * coarse + (pade.fine_probability if pade.coarse_noises else 1) * fine
        term = bool(pade.harmonics) * solves + allocation.boundary.solves * self._solve
        return float(allocation.series.mean_terms * term)

    def pilots(self, count: int, harmonics: int) -> float:
        """Of so many pilots."""
        return count * self._noise(harmonics, self.pilot)

    def first_look(self, pilots: int, harmonics: int, solves: int) -> float:
        """Of a `Pilot` with so many `pilots` for these `harmonics`, and `solves` of the boundary matrix."""
        searches = solves * self._solve / len(self.quarks)
        return self.pilots(pilots, harmonics) + searches + _TO_PILOT / self.lattice.volume

    @cached_property
    def _each(self) -> Work:
        size, lowest = self.lattice.size, self.pilot.lowest
        return Work(*np.sum([quark.work(size, lowest) for quark, _ in self.quarks], axis=0))

    def _noise(self, harmonics: int, quadrature: Quadrature) -> float:
        digits = max(1, log10(slice_norm(self.quarks, self.lattice) / quadrature.tolerance))
        each = self._each.bilinear * digits * (_IN_SINGLE if quadrature.single else 1)
        return self.lattice.size[TIME] * (2 * harmonics + 1) * (each + _TO_PADE / self.lattice.volume)

    @property
    def _solve(self) -> float:
        single = self.pilot.single and self.residual > SINGLE_RESIDUAL
        each = self._each.boundary * -log10(self.residual) * (_IN_SINGLE if single else 1)
        return each + _TO_BOUNDARY / self.lattice.volume
