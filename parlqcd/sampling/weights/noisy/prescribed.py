"""The allocation where the input prescribes a part of it. Its keys can make the estimator of the paper."""

from math import ceil

import numpy as np

from parlqcd.sampling.weights.noisy.allocation import FEWEST_TERMS, Allocator
from parlqcd.trlog.factored_series import FactoredSeries
from parlqcd.trlog.stochastic_series import LongSeries, RandomSeries

#: A solved harmonic is used if its errors reach ln R_B at most so many times as strongly as those of the
#: first.
_LARGEST_GAIN = 30


class PrescribedAllocator(Allocator):
    """For `factors`, `harmonics` or `coarse_noises`."""

    def choices(self) -> list[int]:
        """With fine solves alone, all harmonics that are solved for, as in the paper."""
        if not self.given.one_level or self.pilot.modes:
            return [1]
        gains = self.pilot.sensitivity.error_gains[: self.given.harmonics or 1]
        return [int(np.sum(np.maximum.accumulate(gains) <= _LARGEST_GAIN * gains[0]))]

    def series(self, pade_noises: float, boundary_noises: float) -> tuple[RandomSeries, int]:
        given = self.given
        each = 1 + given.coarse_noises if given.coarse_noises else 0
        if given.factors:
            return FactoredSeries(given.factors), each
        if given.coarse_noises is None:
            return super().series(pade_noises, boundary_noises)
        return LongSeries(max(FEWEST_TERMS, ceil(pade_noises / max(1, each)))), each

    def angles_for(self, solved: int) -> tuple[int, int]:
        """The paper has its own number of angles, and tolerances for the first harmonic."""
        return (self.given.harmonics, 1) if self.given.harmonics else super().angles_for(solved)
