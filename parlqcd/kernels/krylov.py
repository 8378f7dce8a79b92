"""The iterations of the solvers for a positive matrix A = B†B + σ.

The loops hold the scalars. All work on fields is done by programs of the form

    out = a·B·in + c·out,    norms = |out|² summed over ranks,

or the same with B†, which read (a, c) for each member of the batch from `coefficients`. A member that has
converged is frozen, so its result does not depend on the others in its batch.
"""

import numpy as np

from parlqcd.kernels.compiler.program import execute
from parlqcd.kernels.compiler.scalar import compiled

_OPERATOR = "i8[:, ::1], i8[:, ::1], f8[:, ::1], f8[::1], f8, f8[::1]"


@compiled(f"i8({_OPERATOR}, i8[:, ::1], f8[:, :, ::1], f8[::1], f8[:, ::1], f8[::1], i8)")
def conjugate_gradient(
    first: np.ndarray,
    second: np.ndarray,
    coefficients: np.ndarray,
    norms: np.ndarray,
    sigma: float,
    seconds: np.ndarray,
    advances: np.ndarray,
    steps: np.ndarray,
    shifts: np.ndarray,
    residuals: np.ndarray,
    goal: np.ndarray,
    limit: int,
) -> int:
    """Multi-shift CG (Jegerlehner, hep-lat/9612014). Returns the number of iterations.

    `first` is t = Bp and `second` is r = r − α(B†t + σp). Row j of `advances` updates the solution and the
    direction for shifts[j], with the coefficients in steps[j]; shifts[0] = 0 is the system that drives all.
    `residuals[j]` holds |r_j|², on entry and on return, and a system is done when that is below `goal`.
    """
    systems, batch = residuals.shape
    rr, alpha, beta = residuals[0].copy(), np.ones(batch), np.zeros(batch)
    zeta, growth = np.ones((systems, batch)), np.ones((systems, batch))
    active, previous = np.zeros(batch, np.bool_), np.ones(batch)
    pp = rr.copy()  # |p|² follows from the residuals, since each is orthogonal to the last direction.
    for iteration in range(limit):
        for m in range(batch):
            active[m] = residuals[:, m].max() > goal[m] and np.isfinite(rr[m])
            coefficients[m, 0], coefficients[m, 1] = 1.0, 0.0
        if not active.any():
            return iteration
        norms[:] = 0
        execute(first, seconds)
        for m in range(batch):
            previous[m], alpha[m] = alpha[m], rr[m] / (norms[m] + sigma * pp[m]) if active[m] else 0.0
            coefficients[m, 0], coefficients[m, 1] = -alpha[m], 1.0
        norms[:] = 0
        execute(second, seconds)
        for j in range(systems):
            moving = False
            for m in range(batch):
                a, b, c = 0.0, 0.0, 1.0
                if active[m] and (j == 0 or residuals[j, m] > goal[m]):
                    # r_j = ζ_j r, and `growth` is the ratio of ζ_j to its last value.
                    g = 1 / (1 + alpha[m] * (shifts[j] + beta[m] * (1 - growth[j, m]) / previous[m]))
                    growth[j, m], zeta[j, m] = g, g * zeta[j, m]
                    a, b, c = g * alpha[m], zeta[j, m], g * g * norms[m] / rr[m]
                    residuals[j, m] = zeta[j, m] ** 2 * norms[m]
                    moving = True
                steps[j, m, 0], steps[j, m, 1], steps[j, m, 2] = a, b, c
            if moving:
                execute(advances[j : j + 1], seconds)
        for m in range(batch):
            if active[m]:
                beta[m], rr[m] = norms[m] / rr[m], norms[m]
                pp[m] = rr[m] + beta[m] ** 2 * pp[m]
    return limit


@compiled(f"i8({_OPERATOR}, f8[:, ::1], f8[::1], f8[::1], f8, f8, f8[::1], f8[::1], f8[::1])")
def lanczos_quadrature(
    first: np.ndarray,
    second: np.ndarray,
    coefficients: np.ndarray,
    norms: np.ndarray,
    sigma: float,
    seconds: np.ndarray,
    lengths: np.ndarray,
    shifts: np.ndarray,
    weights: np.ndarray,
    lowest: float,
    tolerance: float,
    values: np.ndarray,
    errors: np.ndarray,
    margins: np.ndarray,
) -> int:
    """values = Σ_i weights[i] η†(A + shifts[i])⁻¹η, from the scalars of one Golub-Kahan recurrence.

    w₀ = η and w_{k+1} = B ŵ_k − |w_k| ŵ_{k−1} take turns in two fields, by `first` and, with B†, `second`.
    lengths[0] = |η| on entry, and lengths[k] receives |w_k|, or 0 once the member is done. They make the
    Lanczos matrix of A, whose LDL† pivots give each bilinear term by term. What is left of one is at most
    |r_i|²/(lowest + shifts[i]); the sum of these is `errors`. `margins` are the pivots for the shift
    −lowest, and end negative if A has shown an eigenvalue below `lowest`. Returns the number of iterations.
    """
    batch = len(values)
    pivots, residuals = np.ones((batch, len(shifts))), np.empty((batch, len(shifts)))
    bounds = np.abs(weights) / (lowest + shifts)
    for m in range(batch):
        residuals[m] = lengths[0, m] ** 2
        values[m], errors[m], margins[m] = 0.0, np.inf if lengths[0, m] else 0.0, 1.0
    for k in range(0, len(lengths) - 2, 2):
        if not (errors > tolerance).any():
            return k // 2
        for n in range(k, k + 2):
            for m in range(batch):
                coefficients[m, 0], coefficients[m, 1] = 0.0, 0.0
                if errors[m] > tolerance and lengths[n, m] > 0:
                    coefficients[m, 0] = 1 / lengths[n, m]
                    coefficients[m, 1] = -lengths[n, m] / lengths[n - 1, m] if n else 0.0
            norms[:] = 0
            execute(second if n % 2 else first, seconds)
            for m in range(batch):
                lengths[n + 1, m] = np.sqrt(norms[m])
        for m in range(batch):
            if errors[m] > tolerance:
                diagonal = lengths[k + 1, m] ** 2 + (lengths[k, m] ** 2 if k else 0.0) + sigma
                before = (lengths[k - 1, m] * lengths[k, m]) ** 2 if k else 0.0
                after = (lengths[k + 1, m] * lengths[k + 2, m]) ** 2
                value = error = 0.0
                for i in range(len(shifts)):
                    pivots[m, i] = 1 / (diagonal + shifts[i] - before * pivots[m, i])  # kept inverted
                    value += weights[i] * residuals[m, i] * pivots[m, i]
                    # The constant keeps converged shifts out of the slow subnormal numbers.
                    residuals[m, i] = residuals[m, i] * after * pivots[m, i] ** 2 + 1e-200
                    error += bounds[i] * residuals[m, i]
                values[m] += value
                errors[m] = error
                if margins[m] > 0:
                    margins[m] = diagonal - lowest - before / margins[m]
    return (len(lengths) - 1) // 2


@compiled(f"i8({'i8[:, ::1], ' * 4}f8[::1], f8[:, ::1], f8[::1], f8, i8)")
def real_bicgstab(
    along: np.ndarray,
    across: np.ndarray,
    advance: np.ndarray,
    turn: np.ndarray,
    seconds: np.ndarray,
    steps: np.ndarray,
    products: np.ndarray,
    tolerance: float,
    limit: int,
) -> int:
    """BiCGStab for Mx = b, from x = 0 and r = p = b. Returns the number of iterations.

    If the spectrum of M is symmetric under conjugation, real coefficients do as well as complex ones.
    products[1] is |b|² on entry. The programs read their coefficients from the rows of `steps`:

        along    v = Mp                                   products = b·v
        across   r += steps[0]·v, t = Mr                  products = t·r, t·t
        advance  x += steps[1]·(p, r), r += steps[2]·t    products = b·r, r·r
        turn     p = steps[3]·(p, r, v)
    """
    rho, goal = products[1], tolerance**2 * products[1]
    for iteration in range(limit):
        if not products[1] > goal:
            return iteration
        products[:] = 0
        execute(along, seconds)
        alpha = rho / products[0]
        steps[0, 0], steps[0, 1], products[:] = 1, -alpha, 0
        execute(across, seconds)
        omega = products[0] / products[1] if products[1] else 0.0
        steps[1, 0], steps[1, 1], steps[1, 2] = 1, alpha, omega
        steps[2, 0], steps[2, 1], products[:] = 1, -omega, 0
        execute(advance, seconds)
        beta, rho = products[0] / rho * alpha / omega, products[0]
        steps[3, 0], steps[3, 1], steps[3, 2] = beta, 1, -beta * omega
        execute(turn, seconds)
    return limit
