"""The terms of the molecular-dynamics action. A new one needs the three methods of `Action`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import count
from typing import Any, Protocol

import numpy as np

from parlqcd.dirac.operator import Operator
from parlqcd.dirac.quark import Quark
from parlqcd.gauge.field import GaugeField
from parlqcd.gauge.stout import StoutField
from parlqcd.lattice.layout import EVEN
from parlqcd.lattice.precision import Precisions
from parlqcd.lattice.random import Stream
from parlqcd.sampling.dynamics.determinants import STREAMS_APART, Determinants
from parlqcd.sampling.dynamics.root import Root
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


class _LateForce:
    """The operator's `Force`, which takes its memory only if it is used."""

    def __init__(self, operator: Operator, field: GaugeField) -> None:
        self._made = cache(partial(operator.force, field.momenta))

    def kick(self, matrix: Any, x: np.ndarray, y: np.ndarray, step: float) -> None:
        self._made().kick(matrix, x, y, step)

    def finish(self, step: float) -> None:
        self._made().finish(step)


class QuarkAction:
    """The flavours of one mass, with (det A[θ])^power as `whole` determinants and perhaps a `root`.

    These have pseudofermions. What A lacks of the quark's determinant is exact.
    """

    def __init__(
        self, field: GaugeField, quark: Quark, power: float, theta: float, solver: SolverParameters
    ) -> None:
        self._field, self._theta, self._power = field, theta, power
        self._operator = operator = quark.operator(field.layout, may_round=True)
        self._force, self._max_iterations = _LateForce(operator, field), solver.max_iterations
        #: The relative residual of the solves in a kick.
        self.tolerance = solver.force_tolerance or solver.action_tolerance
        self.whole = Determinants(operator, self._force, int(power), solver) if power >= 1 else None
        self.root = Root(operator, self._force, power % 1, solver) if power % 1 else None
        #: No eigenvalue of A lies below this, on any field.
        self.least = operator.shift
        self._parts: list[Any] = [part for part in (self.whole, self.root) if part]

    @property
    def iterations(self) -> int:
        """The solvers' iterations so far."""
        return sum(part.iterations for part in self._parts)

    def hazard(self) -> str | None:
        """What about the last links would explain a trajectory that fails."""
        return self._operator.hazard()

    def lowest_eigenvalue(self, stream: Stream) -> float:
        """The least eigenvalue of A on the present links."""
        eta = self._operator.vectors()
        eta[:, 0] = self._operator.z2(stream)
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
            part.kick(step, self.tolerance)
        self._force.finish(self._power * step)

    def imitate(self, original: "QuarkAction", precisions: Precisions) -> None:
        """In single precision: take over the settings and the pseudofermions that an `original` has now."""
        self.tolerance = original.tolerance
        for part, other in zip(self._parts, original._parts, strict=True):
            part.imitate(other)
            for single, double in zip(part.fields, other.fields, strict=True):
                precisions.narrow(single, double, EVEN).run(self._field.layout.clock)

    def _exact(self) -> float:
        return -self._power * self._operator.log_local_determinant()


class SmearedAction:
    """The sum of `actions` on the smeared links of a `field`. Their forces are pulled back together."""

    def __init__(self, field: StoutField, actions: Sequence[Action]) -> None:
        self._field, self._actions = field, actions

    def refresh(self, stream: Stream) -> float:
        self._field.follow()
        streams = (replace(stream, index=stream.index + 32 * i * STREAMS_APART) for i in count())
        return sum(action.refresh(own) for action, own in zip(self._actions, streams, strict=False))

    def value(self) -> float:
        self._field.follow()
        return sum(action.value() for action in self._actions)

    def kick(self, step: float) -> None:
        self._field.follow()
        for action in self._actions:
            action.kick(step)
        self._field.pull_back()
