"""Noisy estimates of Tr M⁻¹[θ] = 2 Tr M̂⁻¹[θ], which is real.

As for the logarithm, a noise is cut into its time slices, so that only winding paths depend on θ.
"""

import numpy as np

from parlqcd.dirac.wilson import Hopping, WilsonOperator, times_gamma5
from parlqcd.lattice.geometry import TIME
from parlqcd.lattice.layout import EVEN, Layout
from parlqcd.lattice.random import Stream
from parlqcd.solvers.cg import ConjugateGradient

#: The projection on a far sector magnifies the solver's error.
_TOLERANCE = 1e-12
_BATCH = 2


class InverseTrace:
    """η†M̂⁻¹η = (Qη)† Q⁻² γ5 η for the slices of a noise, a batch at a time."""

    def __init__(self, layout: Layout, kappa: float, max_iterations: int) -> None:
        self.layout, self.hopping = layout, Hopping(layout)
        self._operator = operator = WilsonOperator(self.hopping, kappa, _BATCH)
        self._solver = ConjugateGradient(operator, max_iterations)
        self._eta, left = operator.spinors(), operator.spinors()
        self._left = operator.hermitian(left, self._eta)
        self._product = operator.products(left, self._solver.solutions[0])

    def sample(self, noise: Stream, theta: np.ndarray) -> np.ndarray:
        """One noise's estimate at each angle, for the links that `hopping` has loaded."""
        layout, operator, traces = self.layout, self._operator, np.zeros(len(theta))
        whole, time = noise.z2(layout.global_sites[EVEN]), layout.global_coordinate(TIME)[EVEN]
        for first in range(0, layout.lattice.size[TIME], _BATCH):
            for member in range(_BATCH):
                self._eta[:, member] = whole * (time == first + member)[:, None, None, None, :]
            source = times_gamma5(self._eta.copy())
            for k, angle in enumerate(theta):
                self.hopping.turn(angle)
                self._solver.solve(source, _TOLERANCE)
                operator.run(self._left)
                traces[k] += 2 * operator.run(self._product).sum()
        return traces
