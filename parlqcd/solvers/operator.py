"""What a solver knows of its matrix."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.linear import real_products
from parlqcd.lattice.halo import global_sum
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.precision import Precisions


class PositiveOperator(ABC):
    """A = B†B + σ, as programs for B and B† and the `shift` σ ≥ 0.

    It acts on a `batch` of vectors, which have `spins` colour vectors on each site of one parity.
    """

    def __init__(self, layout: Layout, spins: int, batch: int, shift: float) -> None:
        self.layout, self.spins, self.batch, self.shift = layout, spins, batch, shift
        #: The a and c of the programs below, and the norms that they add up, for each member of the batch.
        self.coefficients, self.norms = np.zeros((batch, 2)), np.zeros(batch)
        self._sum_norms = global_sum(layout, self.norms)

    @abstractmethod
    def root(self, out: np.ndarray, psi: np.ndarray) -> Program:
        """out = a·Bψ + c·out and `norms` += |out|², summed over ranks."""

    @abstractmethod
    def adjoint(self, out: np.ndarray, chi: np.ndarray, psi: np.ndarray | None = None) -> Program:
        """The same for out = a·(B†χ + σψ) + c·out. With χ = Bψ, the bracket is Aψ."""

    @abstractmethod
    def narrowed(self) -> tuple[Precisions, Self, Program]:
        """The same operator in single precision, and the program that makes it follow this one."""

    @property
    def order(self) -> int:
        """The number of rows of A, which is also |η|² for a Z₂ noise."""
        return 3 * self.spins * self.layout.lattice.volume // 2

    def vectors(self) -> np.ndarray:
        """A new batch, [site, member, spin, colour, 2, lane]."""
        return self.layout.zeros(self.layout.sites, self.batch, self.spins, 3)

    def products(self, a: np.ndarray, b: np.ndarray) -> Program:
        """`norms` += Re a†b, summed over ranks."""
        layout = self.layout
        local = real_products(layout.shape, self.norms, a, b, layout.sites, self.batch, spins=self.spins)
        return local + self._sum_norms

    def run(self, program: Program, a: float = 1.0, c: float = 0.0) -> np.ndarray:
        """Run a program with this a and c, and return the `norms` that it makes."""
        self.coefficients[:], self.norms[:] = (a, c), 0
        program.run(self.layout.clock)
        return self.norms.copy()

    def controls(self) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
        """What a compiled loop of `kernels.krylov` needs to do the same."""
        return self.coefficients, self.norms, self.shift, self.layout.clock.seconds
