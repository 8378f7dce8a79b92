"""The terms of the molecular-dynamics action. A new one needs the three methods of `Action`."""

from functools import partial
from typing import Protocol

import numpy as np

from parlqcd.dirac.force import HoppingForce
from parlqcd.dirac.wilson import Hopping, WilsonOperator, fill_gaussian
from parlqcd.gauge.field import GaugeField
from parlqcd.kernels import gauge as kernels
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.compiler.stencil import BACKWARD, FORWARD
from parlqcd.lattice.halo import Halo, Stencil, global_sum
from parlqcd.lattice.layout import EVEN, ODD
from parlqcd.lattice.random import Stream
from parlqcd.sampling.parameters import SolverParameters
from parlqcd.solvers.cg import ConjugateGradient
from parlqcd.solvers.mixed import MixedConjugateGradient


class Action(Protocol):
    """A function S of the links of one `GaugeField`."""

    def refresh(self, stream: Stream) -> float:
        """Draw the action's own fields anew, if it has any, and return S."""

    def value(self) -> float:
        """S."""

    def kick(self, step: float) -> None:
        """π ← π − step·∂S."""


class PlaquetteAction:
    """Wilson's gauge action, S = β Σ_p (1 − Re Tr U_p / 3)."""

    def __init__(self, field: GaugeField, beta: float) -> None:
        self.beta, self._layout = beta, field.layout
        layout, shape = field.layout, field.layout.shape
        self._deficit, self._scale = np.zeros(1), np.zeros(1)
        shares = layout.zeros(layout.sites, 4, 3, 4)
        stencils = Stencil(layout, EVEN), Stencil(layout, ODD)
        self._measure, self._kick = Program(), Program()
        for parity in (EVEN, ODD):
            there = {"there": field.links[1 - parity], "sites": layout.sites}
            links = {"here": field.links[parity], **there}
            push = {"shares": shares, "scale": self._scale}
            ahead = partial(
                Halo(stencils[parity], kernels.LINK_HALO, FORWARD).sweep,
                partial(kernels.pack_links, shape, **there),
            )
            self._measure += ahead(partial(kernels.plaquette_deficit, shape, total=self._deficit, **links))
            self._kick += ahead(
                partial(kernels.plaquette_force, shape, momenta=field.momenta[parity], **links, **push)
            )
            self._kick += Halo(stencils[1 - parity], kernels.SHARE_HALO, BACKWARD).sweep(
                partial(kernels.pack_shares, shape, shares=shares),
                partial(
                    kernels.collect_shares,
                    shape,
                    momenta=field.momenta[1 - parity],
                    sites=layout.sites,
                    **push,
                ),
            )
        self._measure += global_sum(layout, self._deficit)

    def plaquette(self) -> float:
        """The mean of Re Tr U_p / 3."""
        return 1 - self._total_deficit() / (6 * self._layout.lattice.volume)

    def _total_deficit(self) -> float:
        self._deficit[0] = 0
        self._measure.run(self._layout.clock)
        return float(self._deficit[0]) / 3

    def refresh(self, stream: Stream) -> float:
        return self.value()

    def value(self) -> float:
        return self.beta * self._total_deficit()

    def kick(self, step: float) -> None:
        self._scale[0] = -step * self.beta / 12
        self._kick.run(self._layout.clock)


class TwoFlavourAction:
    """det M†M[θ] as a pseudofermion on the even sites, S = φ† Q⁻² φ."""

    def __init__(self, field: GaugeField, kappa: float, theta: float, solver: SolverParameters) -> None:
        self._field, self._theta, self._tolerances = field, theta, solver
        layout = field.layout
        self._hopping = hopping = Hopping(layout)
        self._operator = operator = WilsonOperator(hopping, kappa)
        mixed = solver.mixed(layout.lattice.volume)
        self.solver = (MixedConjugateGradient if mixed else ConjugateGradient)(
            operator, solver.max_iterations
        )
        self._phi, self._y = operator.spinors(), operator.spinors()
        self._phi_from_y = operator.hermitian(self._phi, self._y)
        self._y_from_x = operator.hermitian(self._y, self.solver.solutions[0])
        self._y_norm = operator.products(self._y, self._y)
        self._phi_dot_x = operator.products(self._phi, self.solver.solutions[0])
        self._force = HoppingForce(hopping, kappa, field.momenta)

    def refresh(self, stream: Stream) -> float:
        fill_gaussian(self._field.layout, self._y, stream)
        self._hopping.load(self._field.links, self._theta)
        self._operator.run(self._phi_from_y)
        return float(self._operator.run(self._y_norm)[0])

    def _solve(self, tolerance: float) -> float:
        """Find X and Y, and return |Y|²."""
        self._hopping.load(self._field.links, self._theta)
        self.solver.solve(self._phi, tolerance)
        return float(self._operator.run(self._y_from_x)[0])

    def value(self) -> float:
        # 2 Re φ†X − |QX|² is stationary at the solution, so its error is of second order in the residual.
        y_norm = self._solve(self._tolerances.action_tolerance)
        return 2 * float(self._operator.run(self._phi_dot_x)[0]) - y_norm

    def kick(self, step: float) -> None:
        self._solve(self._tolerances.force_tolerance)
        self._force.kick(self.solver.solutions[0], self._y, step)
