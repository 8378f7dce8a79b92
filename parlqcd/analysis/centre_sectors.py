"""Takes the centre factor out of a chain's averages (see docs/algorithm.md).

A chain samples w(U) g(P). The weight w is the same on a field's three centre images, whose factors g sum
to 1. So g drops out, but only if the chain visits the images in the right proportion, and in hot matter it
stays with one. Hence the three Z(3) sectors of arg P count as three ensembles, which are joined as in the
multi-histogram method. With g_k(i) the factor of step i's image in the sector k, the step has the weight

    a_i = 1 / Σ_k r_k g_k(i).

The rates r_k follow from what the chain has collected in each sector, with s_i = Re phase:

    Σ_{i in j} s_i = r_j Σ_i s_i g_j(i) a_i.

A chain that stays in one sector gets 1/g. One that moves freely has equal rates, and gets a constant.
"""

from collections.abc import Iterator

import numpy as np

from parlqcd.analysis import gamma
from parlqcd.gauge.su3 import CENTRE

#: The rates are taken from the signs alone if their average lies this many errors above zero.
_SIGNED = 20
#: The least share of the steps that the weights may be worth. In the preferred sector it is at least ¾.
_OVERLAP = 0.3


def centre_weights(polyakov: np.ndarray, phase: np.ndarray, centre: float) -> np.ndarray:
    """The a_i, with a mean of 1, for a centre factor with the constant c = `centre`."""
    if not (centre and len(phase) and np.isfinite(polyakov).all() and np.isfinite(phase).all()):
        return np.ones(len(phase))
    sectors = np.argmax((polyakov / CENTRE[:, None]).real, axis=0)
    exponents = 2 * centre * (polyakov / CENTRE[sectors] * CENTRE[:, None]).real
    log_factors = exponents - np.logaddexp.reduce(exponents)
    counts = _counts(phase.real, sectors)
    collected = np.bincount(sectors, counts, minlength=3)
    # The few steps in a sector whose signs cancel say nothing of its rate. They still enter the averages.
    visited = collected > 0
    log_factors, steps = log_factors[visited], visited[sectors]
    log_rates = _log_rates(log_factors[:, steps], counts[steps], collected[visited])
    logarithms = -np.logaddexp.reduce(log_rates[:, None] + log_factors)
    weights = np.exp(logarithms - logarithms.max())
    return weights / weights.mean()


def wrong_sector(weights: np.ndarray) -> Iterator[str]:
    """A chain that is held where g is small has too small a |P|, and no weights make up for that."""
    if len(weights) and (share := 1 / np.mean(weights**2)) < _OVERLAP:
        yield (
            "wrong centre sector: the chain stays where the centre factor is small, so its steps are worth "
            f"only {share:.0%} of their number and its errors are not to be trusted; make a new run with "
            'run.start = "cold", and leave projection.centre to the tuning'
        )


def _counts(signs: np.ndarray, sectors: np.ndarray) -> np.ndarray:
    """What each step counts for in the rates: s_i, lifted as far as their sum would be mere noise.

    Only the signed weight is the same on all images, since the noise of its modulus is not. But rates that
    followed the noise of the signs would pass it off as a signal. What the lift costs is far below the error.
    """
    usual = np.bincount(sectors, signs)[sectors] / np.bincount(sectors)[sectors]
    mean = gamma.derived(signs.mean(), signs - usual)
    counts = signs + max(0.0, _SIGNED * np.nan_to_num(mean.error) - mean.value)
    return counts if counts.sum() > 0 else np.ones(len(signs))


def _log_rates(log_factors: np.ndarray, counts: np.ndarray, collected: np.ndarray) -> np.ndarray:
    """The ln r_k, as the minimum of Σ_i s_i ln Σ_k r_k g_k(i) − Σ_k S_k ln r_k, where S_k is `collected`.

    If all S_k are positive, this rises in every direction, whatever the signs of the s_i.
    """
    if len(collected) == 1:
        return np.zeros(1)
    from scipy.optimize import minimize

    counts, collected = counts / collected.sum(), collected / collected.sum()

    def cost(others: np.ndarray) -> tuple[float, np.ndarray]:
        terms = np.append(0.0, others)[:, None] + log_factors
        total = np.logaddexp.reduce(terms)
        return counts @ total - collected[1:] @ others, np.exp(terms[1:] - total) @ counts - collected[1:]

    return np.append(0.0, minimize(cost, np.zeros(len(collected) - 1), jac=True, tol=1e-10).x)
