"""The partition functions Z_k of several ensembles, which reweighting must give back consistently."""

import numpy as np
from scipy import optimize
from scipy.special import logsumexp, softmax

from parlqcd.analysis.grand.average import Average

_SOLVED = 1e-8


class Normalization:
    """Solves Z_l ∝ Σ_U q_l(U) / Σ_k N_k q̃_k(U)/Z_k for f_k = −ln Z_k, with f_0 = 0.

    `state` is the k that each U was drawn from. The other arrays are [U, k]: q̃ = e^{log_guides}, and
    q = ratios·e^{log_scales}, which is negative now and then if it is noisy.
    """

    def __init__(
        self, state: np.ndarray, log_guides: np.ndarray, log_scales: np.ndarray, ratios: np.ndarray
    ) -> None:
        counts = np.bincount(state)
        self._log_guides, self._log_scales, self._ratios = log_guides + np.log(counts), log_scales, ratios
        f = _first_guess(state, log_guides)
        if len(f):
            # The unknown is the change, because MINPACK takes steps no larger than a start that is not zero.
            f = (
                f
                + optimize.root(lambda change: self._equations(f + change)[:2], 0 * f, jac=True, tol=1e-12).x
            )
        residual, jacobian, terms, self._parts, self.log_denominator = self._equations(f)
        #: [k − 1, U]: what each configuration adds to f_k.
        self._influence = -np.linalg.pinv(jacobian) @ (terms[:, 1:] - terms[:, :1]).T
        #: Roughly how many configurations join the two groups of ensembles that overlap least.
        self.bridge = np.inf
        if not np.all(np.abs(residual) < _SOLVED):
            self.bridge = 0.0
        elif len(f):
            shared = self._parts.T @ self._parts
            self.bridge = np.linalg.eigvalsh(np.diag(shared.sum(axis=1)) - shared)[1]

    def total(self, terms: np.ndarray) -> Average:
        """The sum of terms that have our denominator."""
        return Average(terms.sum(), terms - terms @ self._parts[:, 1:] @ self._influence)

    def _equations(self, unknown: np.ndarray) -> tuple[np.ndarray, ...]:
        """Their residual and Jacobian, U's share of each Z_l, and each k's share of U's denominator."""
        f = np.concatenate([[0], unknown])
        parts = softmax(self._log_guides + f, axis=1)
        log_denominator = logsumexp(self._log_guides + f, axis=1)
        logs = self._log_scales - log_denominator[:, None]
        terms = self._ratios * np.exp(logs - logs.max(axis=0))
        sums = terms.sum(axis=0)
        mismatch = f + logs.max(axis=0) + np.log(np.abs(sums))
        slopes = np.eye(len(f)) - (terms / sums).T @ parts
        return (
            mismatch[1:] - mismatch[0],
            slopes[1:, 1:] - slopes[0, 1:],
            terms / sums,
            parts,
            log_denominator,
        )


def _first_guess(state: np.ndarray, log_guides: np.ndarray) -> np.ndarray:
    """The trapezoidal rule from each ensemble to the next."""
    steps = np.diff(log_guides, axis=1).T
    return -np.cumsum(
        [(step[state == k].mean() + step[state == k + 1].mean()) / 2 for k, step in enumerate(steps)]
    )
