"""Reweighting in β and μ together (Fodor and Katz), with the Lee-Yang zero that marks the transition."""

from dataclasses import replace
from math import nan

import numpy as np

from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.grand.methods.fugacity import Fugacity
from parlqcd.analysis.grand.methods.lee_yang import PartitionFunction
from parlqcd.analysis.grand.point import X_FATAL, Fault, Point, Row, weighted_point
from parlqcd.analysis.grand.pool import Pool


class Multi:
    """The determinant is evaluated at μ itself, so no sum over sectors has to converge."""

    def __init__(self, pool: Pool) -> None:
        self.pool, sectors = pool, Fugacity(pool)
        self.z_ratio, self.warnings = sectors.z_ratio, sectors.warnings

    def at(self, mu: float) -> Point:
        point, zero = Point(mu, faults=[Fault.HARMONICS]), None
        if self.pool.windings.truncation(mu) <= X_FATAL:
            weights, slopes = self.pool.expansion(mu, 1)
            point, zero = weighted_point(self.pool, mu, weights, slopes), self._zero(weights.real)
        real, imaginary = zero or (Estimate(nan), Estimate(nan))
        return replace(
            point, results=point.results | {"lee_yang_real": real, "lee_yang_imaginary": imaginary}
        )

    def _zero(self, weights: np.ndarray) -> tuple[Estimate, Estimate] | None:
        """The real and imaginary part of its β."""
        pool = self.pool
        offsets = [beta - pool.beta for beta, _ in pool.states]
        spread = max(pool.action[pool.state == k].std() for k in range(len(offsets)))
        z = PartitionFunction(weights, pool.action, pool.total, pool.samples)
        if spread == 0 or not (zero := z.nearest_zero(min(offsets), max(offsets), spread)):
            return None
        return replace(zero[0], value=pool.beta + zero[0].value), zero[1]

    def tables(self) -> dict[str, list[Row]]:
        return {}
