"""How a change of each harmonic h_w reaches ln R_B (docs/estimator.md, "The sensitivity").

For n = 3B quarks, a change δ of h_w changes R_n by δ (R_{n−w} − R_n) + δ* (R_{n+w} − R_n).
"""

from collections.abc import Callable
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
    def of(cls, model: Callable[[int], Sectors], n: int) -> "Sensitivity":
        """At n quarks. `model` gives a model of the sectors that is precise near a quark number."""
        own, above = model(n), model(n + 3)
        count = min(_MOST_HARMONICS, own.count // 2)
        # R_B can vanish between the centre sectors, where no number of noises would resolve it. Changes are
        # then measured against a quarter of its neighbours.
        unit = max(1.0, exp((own.log_size(n - 1) + own.log_size(n + 1)) / 2 - own.log_size(n)) / 4)
        variance_gains = (
            np.sum(np.abs(own.beside(n, MOST_SOLVED, n) - own.ratio(n, n)) ** 2, axis=0) / unit**2
        )
        gains, next_gains = own.sensitivity(n, count, n) / unit, above.sensitivity(n + 3, count, n + 3)
        fugacity = max(1.0, exp((above.log_size(n) - above.log_size(n + 3)) / 3))
        return cls(
            variance_gains,
            np.maximum(gains, next_gains / _NEXT_NOISE),
            np.maximum(gains, next_gains),
            fugacity,
        )
