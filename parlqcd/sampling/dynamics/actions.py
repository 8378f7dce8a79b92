"""The terms of the molecular-dynamics action. A new one needs the three methods of `Action`."""

from dataclasses import replace
from typing import Protocol

from parlqcd.dirac.force import QuarkForce
from parlqcd.dirac.operator import DiracOperator
from parlqcd.dirac.quark import Quark
from parlqcd.gauge.field import GaugeField
from parlqcd.lattice.layout import EVEN
from parlqcd.lattice.random import Stream
from parlqcd.sampling.dynamics.one_flavour import OneFlavour
from parlqcd.sampling.dynamics.pairs import STREAMS_APART, Pairs
from parlqcd.sampling.parameters import SolverParameters
from parlqcd.solvers.lanczos import Lanczos


class Action(Protocol):
    """A function S of the links of one `GaugeField`."""

    def refresh(self, stream: Stream) -> float:
        """Draw the action's own fields anew, if it has any, and return S."""

    def value(self) -> float:
        """S."""

    def kick(self, step: float) -> None:
        """π ← π − step·∂S."""


class QuarkAction:
    """(det M†M[θ])^power for the flavours of one mass: their `pairs`, and perhaps a `single` one.

    These have det M̂ as pseudofermions. The rest of det M, which only a clover term has, is exact.
    """

    def __init__(
        self, field: GaugeField, quark: Quark, power: float, theta: float, solver: SolverParameters
    ) -> None:
        self._field, self._theta, self._flavours = field, theta, 2 * power
        self._operator = operator = DiracOperator(field.layout, quark)
        self._force, self._max_iterations = QuarkForce(operator, field.momenta), solver.max_iterations
        self.pairs = Pairs(operator, self._force, int(power), solver) if power >= 1 else None
        self.single = OneFlavour(operator, self._force, solver) if power % 1 else None
        self._parts = [part for part in (self.pairs, self.single) if part]

    @property
    def iterations(self) -> int:
        """The solvers' iterations so far."""
        return sum(part.iterations for part in self._parts)

    def hazard(self) -> str | None:
        """What about the last links would explain a trajectory that fails."""
        return self._operator.hazard()

    def lowest_eigenvalue(self, stream: Stream) -> float:
        """The least eigenvalue of M̂†M̂ on the present links."""
        eta = self._operator.spinors()
        eta[:, 0] = stream.z2(self._field.layout.global_sites[EVEN])
        self._operator.load(self._field.links, self._theta)
        return Lanczos(self._operator, self._max_iterations).spectrum(eta)[0]

    def refresh(self, stream: Stream) -> float:
        self._operator.load(self._field.links, self._theta)
        streams = stream, replace(stream, index=stream.index + 16 * STREAMS_APART)
        return sum(part.refresh(own) for part, own in zip(self._parts, streams, strict=False)) + self._exact()

    def value(self) -> float:
        self._operator.load(self._field.links, self._theta)
        return sum(part.value() for part in self._parts) + self._exact()

    def kick(self, step: float) -> None:
        self._operator.load(self._field.links, self._theta)
        for part in self._parts:
            part.kick(step)
        self._force.finish(self._flavours * step)

    def _exact(self) -> float:
        return -self._flavours * self._operator.log_odd_determinant()
