"""Multi-shift BiCGStab for the non-Hermitian systems (z − K) x = b.

The residuals of all systems are multiples of one (Jegerlehner, hep-lat/9612014). Only the products of the
solutions with given fields are wanted, and these obey the same recurrences as the solutions. So a shift
costs a few scalar operations, and no field.
"""

import numpy as np

from parlqcd.errors import NumericalError
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.complex_linear import combine
from parlqcd.lattice.halo import global_sum
from parlqcd.solvers.bicgstab import Matrix
from parlqcd.solvers.operator import PositiveOperator

#: Sleijpen and van der Vorst's bound. Without it the iteration stalls once eigenvalues cross Re z = 0.
_LEAST_COSINE = 0.7


class ShiftedBiCGStab:
    """The solver for a batch of the `operator`'s vectors, where K is `factor` times the `matrix`."""

    def __init__(
        self, operator: PositiveOperator, matrix: Matrix, factor: float, max_iterations: int
    ) -> None:
        self.operator, self.max_iterations, self.iterations = operator, max_iterations, 0
        #: To be filled before a solve, which changes none. The witness is matrix†·source.
        self.source, self.probe, self.witness, r, p, v, t = (operator.vectors() for _ in range(7))
        self._factor, self._work = factor, (r, p, v)
        self._coefficients, self._products = (np.zeros((operator.batch, n), complex) for n in (3, 4))
        layout, lefts = operator.layout, (self.source, self.probe, self.witness)
        total = global_sum(layout, self._products.view(float).ravel())

        def combination(out: np.ndarray, x: np.ndarray, y: np.ndarray, *lefts: np.ndarray) -> Program:
            sizes = layout.sites, operator.batch
            return combine(
                layout.shape,
                out,
                x,
                y,
                self._coefficients,
                *lefts,
                self._products,
                *sizes,
                spins=operator.spins,
            )

        self._start = combination(r, self.source, r, *lefts) + total
        self._new_p = combination(p, r, v, r, r, r)
        self._new_v = matrix(v, p) + combination(v, p, p, *lefts) + total
        self._new_s = combination(r, v, v, r, r, r) + total
        self._new_t = matrix(t, r) + combination(t, r, r, r, r, r) + total
        self._new_r = combination(r, t, t, *lefts) + total

    def solve(self, z: np.ndarray, tolerance: float) -> np.ndarray:
        """source†x and probe†x as [z, member, 2], once every |residual| ≤ tolerance·|source|."""
        # With no x at hand, the true residual is checked along b: b†(z − K)x = |b|².
        products, size = self._iterate(z, tolerance)
        missing = size - z[:, None] * products[..., 0] + self._factor * products[..., 2]
        if not np.all(np.abs(missing) <= 2 * tolerance * size):
            raise self._failure(f"rounding has left a true residual above {tolerance:.2g}")
        return products[..., :2]

    def _iterate(self, z: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        """The products and |b|². A = min(z) − K drives all systems. A member that has converged is frozen."""
        for field in self._work:
            field[...] = 0
        apply_a = -self._factor, z.min(), 0
        r, size = self._run(self._start, 0, 1, 0)
        shifted = _ShiftedSystems(z - z.min(), r)
        residuals, beta, omega, done = size, np.zeros(len(r)), np.zeros(len(r)), 0
        while (active := ~(residuals <= tolerance**2 * size)).any():
            if done == self.max_iterations or not np.isfinite(residuals).all():
                left = np.sqrt(np.max(residuals[active] / size[active]))
                raise self._failure(f"after {done} iterations it is at {left:.2g}, not {tolerance:.2g}")
            self._run(self._new_p, beta, 1, -beta * omega)  # p = r + β(p − ωv)
            v, _ = self._run(self._new_v, *apply_a)  # v = Ap
            alpha = _ratio(r[:, 0], v[:, 0], active)
            _, s_squared = self._run(self._new_s, 1, -alpha, 0)  # s = r − αv, in the place of r
            t, t_squared = self._run(self._new_t, *apply_a)  # t = As
            omega = _stabilising_step(t[:, 0].conj(), s_squared, t_squared, active)
            before, (r, r_squared) = r, self._run(self._new_r, 1, -omega, 0)  # r = s − ωt
            beta = _ratio(r[:, 0] * alpha, before[:, 0] * omega, active)
            residuals, done = shifted.follow(alpha, omega, beta, v, r) * r_squared, done + 1
        self.iterations += done
        return shifted.solutions, size

    def _run(self, program: Program, *coefficients: complex | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Make a new field. Returns its three products, [member, 3], and its squared norms."""
        for i, coefficient in enumerate(coefficients):
            self._coefficients[:, i] = coefficient
        self._products[...] = 0
        program.run(self.operator.layout.clock)
        return self._products[:, :3].copy(), self._products[:, 3].real.copy()

    def _failure(self, how: str) -> NumericalError:
        return NumericalError(
            f"BiCGStab did not converge: {how}. The quark mass may be below its critical value"
        )


class _ShiftedSystems:
    """The iteration for each A + σ, as seen through the three products: arrays [shift, member, 3]."""

    def __init__(self, shifts: np.ndarray, source: np.ndarray) -> None:
        self._shifts, self._r = shifts[:, None, None], source
        self._directions = np.tile(source, (len(shifts), 1, 1))
        self.solutions = np.zeros_like(self._directions)
        # r_σ = scale·r, and (A + σ) p_σ = scale·(Ap + lag·r).
        self._scale = np.ones((len(shifts), len(source), 1), complex)
        self._lag = self._shifts * self._scale

    def follow(
        self, alpha: np.ndarray, omega: np.ndarray, beta: np.ndarray, v: np.ndarray, r: np.ndarray
    ) -> np.ndarray:
        """Take the step that A has taken, to the residual r. Returns each member's largest |r_σ|²/|r|²."""
        alpha, omega, beta = alpha[:, None], omega[:, None], beta[:, None]
        growth, damping = 1 / (1 + alpha * self._lag), 1 / (1 + omega * self._shifts)
        v_shifted = self._scale * (v + self._lag * self._r)
        s_shifted = self._scale * growth * (self._r - alpha * v)
        self.solutions += growth * alpha * self._directions + damping * omega * s_shifted
        self._scale *= growth * damping
        self._directions = self._scale * r + growth**2 * beta * (
            self._directions - damping * omega * v_shifted
        )
        self._lag, self._r = self._shifts + beta * growth * self._lag, r
        return np.max(np.abs(self._scale[..., 0]) ** 2, axis=0)


def _stabilising_step(
    overlap: np.ndarray, s_squared: np.ndarray, t_squared: np.ndarray, active: np.ndarray
) -> np.ndarray:
    """The ω that minimises |s − ωt|, from t†s; lengthened if it is small, since β ∝ 1/ω."""
    size = np.maximum(np.abs(overlap), _LEAST_COSINE * np.sqrt(s_squared * t_squared))
    return _ratio(size * np.exp(1j * np.angle(overlap)), t_squared, active)


def _ratio(top: np.ndarray, bottom: np.ndarray, active: np.ndarray) -> np.ndarray:
    """top/bottom, or 0 for a member that is frozen or has just reached its exact solution."""
    return np.divide(top, bottom, out=np.zeros(top.shape, complex), where=active & (bottom != 0))
