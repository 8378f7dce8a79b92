"""Wilson quarks as an `Operator`."""

from collections.abc import Sequence
from dataclasses import replace
from math import sqrt
from typing import Self

import numpy as np

from parlqcd.dirac.boundary import BoundaryHops
from parlqcd.dirac.inverse import Inverse, Pseudofermion
from parlqcd.dirac.operator import Logarithms, Operator
from parlqcd.dirac.wilson.force import WilsonForce
from parlqcd.dirac.wilson.matrix import WilsonMatrix
from parlqcd.dirac.wilson.propagator import TwoSolves, WilsonPropagator
from parlqcd.dirac.wilson.pseudofermions import Ratio, Whole
from parlqcd.dirac.wilson.traces.logarithm import sample_logarithm
from parlqcd.dirac.wilson.traces.short_paths import FirstOrders
from parlqcd.dirac.wilson.traces.winding import ShortestWindings
from parlqcd.lattice.random import Stream
from parlqcd.solvers.cg import ConjugateGradient


class WilsonOperator(WilsonMatrix, Operator):
    """See `Operator` for the methods."""

    methods = ConjugateGradient, TwoSolves

    def force(self, momenta: np.ndarray) -> WilsonForce:
        return WilsonForce(self, momenta)

    def pseudofermion(self, inverse: Inverse, heavier: Inverse | None = None) -> Pseudofermion:
        return Ratio(inverse, heavier) if heavier else Whole(inverse)

    def propagator(self, max_iterations: int) -> WilsonPropagator:
        return WilsonPropagator(self, max_iterations)

    def boundary_hops(self, field: np.ndarray) -> BoundaryHops:
        return _HalfSpinors(WilsonMatrix(self.layout, replace(self.quark, csw=0.0)), field)

    def sample_logarithm(self, noises: Sequence[Stream], powers: int, max_iterations: int) -> Logarithms:
        return sample_logarithm(self, noises, powers, max_iterations)

    def winding_terms(self, eta: np.ndarray, scratch: np.ndarray, diluted: bool) -> ShortestWindings:
        return ShortestWindings(self, eta, scratch, diluted)

    def short_paths(self, operators: Sequence[tuple[Self, float]], scratch: np.ndarray) -> FirstOrders:
        return FirstOrders(operators, scratch)


class _HalfSpinors(BoundaryHops):
    """The hops read the half of a spinor whose γ_t is its side. γ_t swaps the upper and the lower spins."""

    def __init__(self, crossing: WilsonMatrix, field: np.ndarray) -> None:
        super().__init__(crossing, field, crossing.kappa / sqrt(2))
        self._lower, self._signs = self._places + 12 * crossing.layout.lanes, np.repeat(self.sides, 2)

    def pick(self) -> np.ndarray:
        upper, lower = self._field.take(self._places), self._field.take(self._lower)
        return ((upper + self._signs * lower) / sqrt(2)).view(complex)

    def _put(self, reals: np.ndarray) -> None:
        super()._put(reals)
        self._parts.put(self._lower, self._signs * reals)
