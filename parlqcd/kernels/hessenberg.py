"""Determinants of a Hessenberg matrix, in n² operations each."""

import numpy as np

from parlqcd.kernels.compiler.scalar import compiled


@compiled("c16(c16[:, ::1], c16)")
def log_determinant(matrix: np.ndarray, factor: complex) -> complex:
    """ln det(1 + factor·matrix) for an upper Hessenberg matrix, by elimination with row pivoting."""
    n = len(matrix)
    row = factor * matrix[0]
    row[0] += 1
    total = 0j
    for k in range(n - 1):
        below = factor * matrix[k + 1, k]
        # Of the remaining row and the next one, the pivot row is dropped and the other reduced.
        # An exchange of the two changes the sign.
        if abs(row[k]) >= abs(below):
            pivot, of_row, of_next = row[k], -below / row[k], 1 + 0j
        else:
            pivot, of_row, of_next = -below, 1 + 0j, -row[k] / below
        total += np.log(pivot)
        scaled, rest, following = of_next * factor, row[k + 1 :], matrix[k + 1, k + 1 :]
        for j in range(len(rest)):
            rest[j] = of_row * rest[j] + scaled * following[j]
        row[k + 1] += of_next
    return total + np.log(row[n - 1])
