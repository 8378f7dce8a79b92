"""The terms of the molecular-dynamics action. A new one needs the three methods of `Action`."""

from typing import Protocol

from parlqcd.dirac.force import QuarkForce
from parlqcd.dirac.operator import DiracOperator, fill_gaussian
from parlqcd.dirac.quark import Quark
from parlqcd.gauge.field import GaugeField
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


class TwoFlavourAction:
    """det M†M[θ] as a pseudofermion on the even sites, S = φ† Q⁻² φ."""

    def __init__(self, field: GaugeField, quark: Quark, theta: float, solver: SolverParameters) -> None:
        self._field, self._theta, self._tolerances = field, theta, solver
        layout = field.layout
        self._operator = operator = DiracOperator(layout, quark)
        mixed = solver.mixed(layout.lattice.volume)
        self.solver = (MixedConjugateGradient if mixed else ConjugateGradient)(
            operator, solver.max_iterations
        )
        self._phi, self._y = operator.spinors(), operator.spinors()
        self._phi_from_y = operator.hermitian(self._phi, self._y)
        self._y_from_x = operator.hermitian(self._y, self.solver.solutions[0])
        self._y_norm = operator.products(self._y, self._y)
        self._phi_dot_x = operator.products(self._phi, self.solver.solutions[0])
        self._force = QuarkForce(operator, field.momenta)

    def refresh(self, stream: Stream) -> float:
        fill_gaussian(self._field.layout, self._y, stream)
        self._operator.load(self._field.links, self._theta)
        self._operator.run(self._phi_from_y)
        return float(self._operator.run(self._y_norm)[0])

    def _solve(self, tolerance: float) -> float:
        """Find X and Y, and return |Y|²."""
        self._operator.load(self._field.links, self._theta)
        self.solver.solve(self._phi, tolerance)
        return float(self._operator.run(self._y_from_x)[0])

    def value(self) -> float:
        # 2 Re φ†X − |QX|² is stationary at the solution, so its error is of second order in the residual.
        y_norm = self._solve(self._tolerances.action_tolerance)
        return 2 * float(self._operator.run(self._phi_dot_x)[0]) - y_norm

    def kick(self, step: float) -> None:
        self._solve(self._tolerances.force_tolerance)
        self._force.kick(self.solver.solutions[0], self._y, step)
