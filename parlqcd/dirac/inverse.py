"""The action φ†A⁻¹φ of a pseudofermion, and its force."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from parlqcd.dirac.matrix import QuarkMatrix
from parlqcd.lattice.random import Stream
from parlqcd.solvers.mixed import Method, Solver


class Force(Protocol):
    """Pushes on the momenta of the links."""

    def kick(self, matrix: Any, x: np.ndarray, y: np.ndarray, step: float) -> None:
        """π ← π − step·∂S once `finish` has followed, for δS = −2 Re Y†δB X with the B of `matrix`."""

    def finish(self, step: float) -> None:
        """Complete the kicks so far, and add that of S = −`log_local_determinant`."""


class Inverse:
    """X = A⁻¹·source and Y = BX. `solver_for` turns the matrix and one of its `methods` into a solver."""

    def __init__(
        self, matrix: QuarkMatrix, force: Force, solver_for: Callable[[QuarkMatrix, Method], Solver]
    ) -> None:
        self.matrix, self.force, self._solver_for = matrix, force, solver_for
        #: The method in use. A solver takes its memory only when it is first used.
        self.method, self._solvers = 0, dict[int, Solver]()
        self.source, self.x, self.y = (matrix.vectors() for _ in range(3))
        self._y_from_x = matrix.root(self.y, self.x)
        self._source_dot_x, self._x_norm = (matrix.products(left, self.x) for left in (self.source, self.x))

    @property
    def iterations(self) -> int:
        """The solvers' iterations so far."""
        return sum(solver.iterations for solver in self._solvers.values())

    def solve(self, tolerance: float) -> float:
        """Find X and Y, and return |Y|²."""
        if self.method not in self._solvers:
            self._solvers[self.method] = self._solver_for(self.matrix, self.matrix.methods[self.method])
        self.x[...] = self._solvers[self.method].solve(self.source, tolerance)
        return float(self.matrix.run(self._y_from_x)[0])

    def value(self, tolerance: float) -> float:
        """source†A⁻¹·source."""
        # 2 Re source†X − X†AX is stationary at the solution, so its error is of second order in the residual.
        matrix, y_norm = self.matrix, self.solve(tolerance)
        return float(
            2 * matrix.run(self._source_dot_x)[0] - y_norm - matrix.shift * matrix.run(self._x_norm)[0]
        )

    def kick(self, step: float, tolerance: float) -> None:
        """π ← π − step·∂S for that action, if the source does not depend on the links."""
        self.solve(tolerance)
        self.force.kick(self.matrix, self.x, self.y, step)


class Pseudofermion(ABC):
    """S = φ†A⁻¹φ."""

    def __init__(self, inverse: Inverse) -> None:
        self.inverse, self.phi = inverse, inverse.matrix.vectors()

    @abstractmethod
    def refresh(self, stream: Stream, tolerance: float) -> float:
        """Draw φ with the density e^{−S}, and return S."""

    def value(self, tolerance: float) -> float:
        """S."""
        self._fill_source()
        return self.inverse.value(tolerance)

    def kick(self, step: float, tolerance: float) -> None:
        """π ← π − step·∂S."""
        self._fill_source()
        self.inverse.kick(step, tolerance)

    def _fill_source(self) -> None:
        self.inverse.source[...] = self.phi
