"""How a change of each harmonic h_w reaches ln R_B (docs/estimator.md, "The sensitivity").

For n = 3B quarks, a change δ of h_w changes R_n by δ (R_{n−w} − R_n) + δ* (R_{n+w} − R_n).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import exp

import numpy as np

from parlqcd.sampling.weights.sectors import Sectors

#: Padé-Z₂ solves may give this many harmonics. Beyond them, their errors grow too fast with the fugacity.
MOST_SOLVED = 4
#: At |λz| = 0.9, so many harmonics leave out less than 10⁻⁵.
_MOST_HARMONICS = 100
#: R_{B+1} enters only μ_B, and may have this many times the relative standard deviation of R_B.
_NEXT_NOISE = 3.0
#: The relative rounding error that a model's sectors may have.
MODEL_PRECISION = 1e-3


@dataclass(frozen=True)
class Sensitivity:
    """Each array has an entry for w = 1, 2, ..."""

    #: G_w: the variance of ln R_B over that of h_w, for the harmonics that may be solved for.
    variance_gains: np.ndarray
    #: g_w: the most that a change of 1 in h_w can do to ln R_B or ln R_{B+1}. For noise the latter counts
    #: less.
    noise_gains: np.ndarray
    error_gains: np.ndarray
    #: |z| at the saddle point, which is about e^{|μ_B|/3T}.
    fugacity: float

    @classmethod
    def of(cls, model: Callable[[int], Sectors], n: int, window: Mapping[int, float]) -> "Sensitivity":
        """At n quarks. `model` gives a model of the sectors that is precise near a quark number.

        A `window` has ln v_B for each of its quark numbers.
        """
        own, above = model(n), model(n + 3)
        count = min(_MOST_HARMONICS, own.count // 2)
        # R_B can vanish between the centre sectors, where no number of noises would resolve it. Changes are
        # then measured against a quarter of its neighbours.
        unit = max(1.0, exp((own.log_size(n - 1) + own.log_size(n + 1)) / 2 - own.log_size(n)) / 4)
        gains, next_gains = own.sensitivity(n, count, n) / unit, above.sensitivity(n + 3, count, n + 3)
        fugacity = max(1.0, exp((above.log_size(n) - above.log_size(n + 3)) / 3))
        variance_gains = _variance_gains(own, n) / unit**2
        # A larger B may have next to no share of the weight, and yet its high harmonics can swamp it.
        for larger, share in _shares_above(own, n, window).items():
            variance_gains = np.maximum(variance_gains, share**2 * _variance_gains(own, larger))
            gains = np.maximum(gains, share * own.sensitivity(larger, count, larger))
            fugacity = max(fugacity, exp((window[larger] - window[n]) / (larger - n)))
        return cls(
            variance_gains,
            np.maximum(gains, next_gains / _NEXT_NOISE),
            np.maximum(gains, next_gains),
            fugacity,
        )


def _variance_gains(sectors: Sectors, n: int) -> np.ndarray:
    return np.sum(np.abs(sectors.beside(n, MOST_SOLVED, n) - sectors.ratio(n, n)) ** 2, axis=0)


def _shares_above(sectors: Sectors, n: int, window: Mapping[int, float]) -> dict[int, float]:
    """v_B |R_B| over the window's weight, for its quark numbers above n, which this makes precise."""
    if max(window, default=n) == n:
        return {}
    for number in sorted(window, reverse=True):
        sectors.sharpen(number, MODEL_PRECISION)
    terms = {number: log_weight + sectors.log_size(number) for number, log_weight in window.items()}
    total = np.logaddexp.reduce(list(terms.values()))
    return {number: exp(term - total) for number, term in terms.items() if number > n}
