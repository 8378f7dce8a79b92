"""Links and momenta inside kernels.

Links are [parity, mu, site, 3, 3]. A momentum, traceless and anti-Hermitian, is stored as four complex
numbers: π₀₁, π₀₂, π₁₂ and d₀ + i d₁, where the diagonal is i(d₀, d₁, −d₀ − d₁).
"""

from math import factorial

import numpy as np

from parlqcd.kernels.compiler.vector import Complex, Index, Row, dot, real_dot, reals

_TAYLOR_ORDER = 24
#: The series of `exponential` is exact to double precision for eigenvalues up to this size.
EXPONENTIAL_RADIUS = 2.2


def link(links: Index, sites: Index, mu: int, site: Index) -> Row:
    """U_mu at a site, among the links of one parity."""
    return links.row(sites * mu + site, 3, 3)


def dagger(matrix: np.ndarray) -> np.ndarray:
    """The Hermitian conjugate."""
    return np.conjugate(matrix.T)


def algebra_part(w: np.ndarray) -> np.ndarray:
    """W − W† without its trace, stored as a momentum."""
    mean = (w[0, 0].im + w[1, 1].im + w[2, 2].im) * (1 / 3)
    off_diagonal = [w[a, b] - w[b, a].conjugate() for a, b in ((0, 1), (0, 2), (1, 2))]
    return np.array([*off_diagonal, Complex(w[0, 0].im - mean, w[1, 1].im - mean) * 2.0])


def algebra_matrix(stored: np.ndarray) -> np.ndarray:
    """A momentum as a matrix."""
    a, b, c, d = stored
    d0, d1, d2 = (Complex(a.re.code.constant(0), entry) for entry in (d.re, d.im, -(d.re + d.im)))
    return np.array([[d0, a, b], [-a.conjugate(), d1, c], [-b.conjugate(), -c.conjugate(), d2]])


def _square(x: np.ndarray) -> np.ndarray:
    """X² for a momentum as a matrix. It is Hermitian, and the diagonal of X is imaginary."""
    square = np.empty((3, 3), object)
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        row = [x[i, i].im, *reals([x[i, j], x[i, k]])]
        square[i, i] = Complex(-real_dot(row, row), x[i, i].re)
        square[i, j] = dot([x[i, k]], [x[k, j]], x[i, j].turned(-1j) * x[k, k].im)
        square[j, i] = square[i, j].conjugate()
    return square


def exponential(stored: np.ndarray) -> np.ndarray:
    """The first two rows of e^X for a momentum X.

    By Cayley-Hamilton X³ = t X + det X with t = Tr X²/2, so Horner's rule needs three coefficients only.
    """
    x, code = algebra_matrix(stored), stored[0].re.code
    zero = code.constant(0)
    square = _square(x)
    t = (square[0, 0].re + square[1, 1].re + square[2, 2].re) * 0.5
    det = dot(square[0], x[:, 0]).im - t * x[0, 0].im  # imaginary: det X = i·det

    q0, q1, q2 = (Complex(code.constant(1 / factorial(_TAYLOR_ORDER - n)), zero) for n in (2, 1, 0))
    for order in reversed(range(_TAYLOR_ORDER - 2)):
        q0, q1, q2 = Complex(-q2.im * det + 1 / factorial(order), q2.re * det), q2 * t + q0, q1
    rows = np.array([[dot([q1, q2], [x[i, j], square[i, j]]) for j in range(3)] for i in range(2)])
    for i in range(2):
        rows[i, i] += q0
    return rows


def unitarize(rows: np.ndarray) -> np.ndarray:
    """The SU(3) matrix that Gram-Schmidt makes of two rows."""

    def normalised(row: np.ndarray) -> np.ndarray:
        return row * real_dot(reals(row), reals(row)).inverse_root()

    a = normalised(rows[0])
    b = normalised(rows[1] - a * dot(np.conjugate(a), rows[1]))
    cross = [dot([a[j], -a[k]], [b[k], b[j]]) for j, k in ((1, 2), (2, 0), (0, 1))]
    return np.array([a, b, [z.conjugate() for z in cross]])
