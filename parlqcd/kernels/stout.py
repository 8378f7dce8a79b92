"""How a force is pulled back through U′ = e^X U, for a momentum X."""

import numpy as np

from parlqcd.kernels.compiler.clock import Part
from parlqcd.kernels.compiler.kernel import kernel
from parlqcd.kernels.compiler.vector import Code, Index, dot, matmul
from parlqcd.kernels.su3 import EXPONENTIAL_RADIUS, algebra_matrix, algebra_part

#: The series is exact to double precision as far as that of the exponential is.
_TAYLOR_ORDER = round(15 * EXPONENTIAL_RADIUS)


@kernel(Part.FORCES)
def through_exponential(code: Code, forces: Index, insertions: Index, exponents: Index, count: Index) -> None:
    """For δS = Tr F δU′U′†, find δS = Tr F_U δU U† + Tr Λ δX. F_U replaces F, and Λ is a 3 × 3 matrix.

    With the commutator K = [·, X], Λ = Σ KⁿF/(n + 1)! and F_U = F + KΛ. The eigenvalues of K are 0 and the
    differences of those of X, so K⁷ = 3pK⁵ − (3p/2)²K³ + dK with p = Tr X² and the discriminant d. Horner's
    rule then needs seven coefficients only.
    """
    with code.loop(count) as i:
        force, x = forces.row(i, 4), algebra_matrix(exponents.row(i, 4)[:])
        square = matmul(x, x)
        p = square[0, 0].re + square[1, 1].re + square[2, 2].re
        det = dot(square.ravel(), x.T.ravel()).im * (1 / 3)  # imaginary: det X = i·det
        powers = {1: p * p * p * 0.5 + det * det * 27.0, 3: p * p * -2.25, 5: p * 3.0}
        one = code.constant(1)
        q = [one, *[code.constant(0)] * 6]
        for order in range(_TAYLOR_ORDER, 1, -1):
            shifted = [q[n - 1] + q[6] * powers[n] if n in powers else q[n - 1] for n in range(1, 7)]
            q = [one, *(coefficient * (1 / order) for coefficient in shifted)]

        def commutator(stored: np.ndarray) -> np.ndarray:
            return algebra_part(matmul(algebra_matrix(stored), x))

        total = force[:] * q[6]
        for coefficient in q[5::-1]:
            total = commutator(total) + force[:] * coefficient
        insertions.row(i, 3, 3)[:] = algebra_matrix(total)
        force[:] += commutator(total)
