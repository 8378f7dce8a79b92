"""Determinants of a Hessenberg matrix, in n² operations each."""

import numpy as np

from parlqcd.kernels.compiler.scalar import compiled

#: The factors that are worked on side by side, in the lanes of a few registers.
_LANES = 32
#: A product of pivots goes into the logarithm before it leaves this range.
_LARGE = 1e100


@compiled("void(c16[:, ::1], c16[::1], c16[::1])")
def log_determinants(matrix: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    """out = ln det(1 + factor·matrix) for an upper Hessenberg matrix, by elimination with row pivoting."""
    n = len(matrix)
    # The row that remains, and the multiples of it and of the next row that make the one after.
    real, imaginary, multiples = np.empty((n, _LANES)), np.empty((n, _LANES)), np.empty((4, _LANES))
    a, b, c, d = multiples[0], multiples[1], multiples[2], multiples[3]
    ones = np.empty(_LANES, np.complex128)  # What the 1 on the diagonal of the next row is multiplied by.
    for first in range(0, len(factors), _LANES):
        chosen, logs = factors[first : first + _LANES], out[first : first + _LANES]
        lanes, products = len(chosen), np.ones(len(chosen), np.complex128)
        logs[:] = 0
        for j in range(n):
            for i in range(lanes):
                entry = chosen[i] * matrix[0, j]
                real[j, i], imaginary[j, i] = entry.real + (j == 0), entry.imag
        for k in range(n):
            for i in range(lanes):
                here = complex(real[k, i], imaginary[k, i])
                below = chosen[i] * matrix[k + 1, k] if k + 1 < n else 0j
                # Of the remaining row and the next one, the pivot row is dropped and the other reduced.
                # An exchange of the two changes the sign.
                if abs(here.real) + abs(here.imag) >= abs(below.real) + abs(below.imag):
                    pivot, of_row, ones[i] = here, -below / here if below else 0j, 1
                else:
                    pivot, of_row, ones[i] = -below, 1 + 0j, -here / below
                of_next = ones[i] * chosen[i]
                a[i], b[i], c[i], d[i] = of_row.real, of_row.imag, of_next.real, of_next.imag
                products[i] *= pivot
                if k + 1 == n or not 1 / _LARGE < abs(products[i].real) + abs(products[i].imag) < _LARGE:
                    logs[i] += np.log(products[i])
                    products[i] = 1
            for j in range(k + 1, n):
                x, y, u, v = real[j], imaginary[j], matrix[k + 1, j].real, matrix[k + 1, j].imag
                for i in range(lanes):
                    x[i], y[i] = (
                        a[i] * x[i] - b[i] * y[i] + c[i] * u - d[i] * v,
                        a[i] * y[i] + b[i] * x[i] + c[i] * v + d[i] * u,
                    )
            for i in range(lanes if k + 1 < n else 0):
                real[k + 1, i] += ones[i].real
                imaginary[k + 1, i] += ones[i].imag
