"""Tunes the baryon weight and its guide while the chain thermalises."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from parlqcd.dirac.quark import polyakov_coupling
from parlqcd.lattice.geometry import TIME
from parlqcd.sampling.dynamics.guide import SOFTNESS, Guide, log_centre_factor
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.sampling.snapshot import Snapshot
from parlqcd.sampling.tuned import Tuned
from parlqcd.sampling.tuning.tuner import Notes, Outcome, Rule, Table, columns
from parlqcd.sampling.weights.projection import BaryonProjection, Projected
from parlqcd.trlog.bilinears import BATCH

#: What the guide's fit expects beforehand: of the scatter of ln |R̂_B| about it, of its `blocking` over the
#: fugacity, and of the change of β. On 4⁴ and 8³×4, fits have found 0.5 to 0.8, up to 0.3, and up to 0.007.
_SCATTER, _BLOCKING, _BETA = 1.0, 0.2, 0.01


class Sample(NamedTuple):
    """What the guide is fitted to on one field: its Polyakov loop, h₁, the plaquette and ln |R̂_B|."""

    loop_re: float
    loop_im: float
    first_re: float
    first_im: float
    plaquette: float
    log_weight: float

    @classmethod
    def of(cls, estimate: Projected, field: Snapshot) -> "Sample":
        first, loop = complex(estimate.sectors.exponential.harmonics[0]), field.polyakov
        return cls(
            loop.real, loop.imag, first.real, first.imag, field.plaquette, float(estimate.log_sizes[0])
        )

    @property
    def loop(self) -> complex:
        return complex(self.loop_re, self.loop_im)

    @property
    def first(self) -> complex:
        return complex(self.first_re, self.first_im)


_SAMPLES = Table("weights", Sample)


@dataclass(frozen=True)
class ProjectionRule(Rule):
    """The centre factor and the guide, from the later two thirds of the estimates so far; the calibration."""

    projection: BaryonProjection
    chain: ChainParameters

    def begin(self, tuned: Tuned) -> Tuned:
        # The guide acts from the start, since the weight would never let go of a field far from its peak.
        return tuned.but(guide=self.bessel_model([]) if self.chain.guided else None)

    def prepare(self, step: int, configuration: Snapshot, tuned: Tuned, notes: Notes) -> Tuned:
        if not tuned.schedule(self.chain).retunes(step):
            return tuned
        rows = _SAMPLES.rows(notes, Fraction(1, 3))
        tuned = self.calibrated(step, configuration, tuned, rows)
        if not rows:
            rows = [Sample.of(self.projection.on(configuration, tuned.but(centre=0.0))(0), configuration)]
        model = self.fitted_model(self.bessel_model(rows), rows)
        return tuned.but(centre=model.centre, guide=model if self.chain.guided else None)

    def learn(self, outcome: Outcome, tuned: Tuned, notes: Notes) -> Tuned:
        if estimate := outcome.estimates.get(self.projection):
            _SAMPLES.add(notes, Sample.of(estimate, outcome.configuration))
        return tuned

    def calibrated(self, step: int, field: Snapshot, tuned: Tuned, rows: Sequence[Sample]) -> Tuned:
        """With what the noisy estimator finds on this field."""
        if not (noisy := self.projection.estimator):
            return tuned
        links, target = (
            self.projection.smearing(field.links),
            self.projection.target(field.polyakov, tuned),
        )
        calibration = noisy.calibrate(links, step, tuned.projection.calibration)
        calibration = replace(calibration, spread=self.bessel_model(rows).spread)
        variance, weights = tuned.projection.variance, tuned.window.weights
        typical = noisy.prepare(links, calibration, target, variance, weights).settings()
        return tuned.but(calibration=calibration, typical=typical or tuned.projection.typical)

    def bessel_model(self, rows: Sequence[Sample]) -> Guide:
        """The fit of h₁ = c·P. The c of heavy quarks, with a spread of a third, counts as one more field."""
        lattice, given = self.projection.layout.lattice, self.projection.parameters
        leading = polyakov_coupling(self.projection.quarks, lattice.spatial_volume, lattice.size[TIME])
        if rows:  # In the cold that c can be far too large, and would outweigh hundreds of fields.
            sizes = np.mean(np.abs([(row.first, row.loop) for row in rows]) ** 2, axis=0)
            leading = min(leading, sqrt(sizes[0] / sizes[1]) or leading)
        typical = 1 / (9 * lattice.spatial_volume)
        prior = [typical, leading * typical, 1.1 * leading**2 * typical]
        products = [(abs(r.loop) ** 2, (r.first * r.loop.conjugate()).real, abs(r.first) ** 2) for r in rows]
        norm, overlap, square = map(float, np.mean([prior, *products], axis=0))
        slope = overlap / norm
        centre = slope if given.centre is None else given.centre
        # In cold matter all harmonics are small, and the guide must follow h₁ down to a third of its usual
        # size.
        softness, spread = min(SOFTNESS, 0.1 * slope**2 * typical), sqrt(square - slope * overlap)
        return Guide(3 * abs(given.baryon_number), slope, spread, centre, softness=softness)

    def fitted_model(self, model: Guide, rows: Sequence[Sample]) -> Guide:
        """That model with its two linear terms, from a least-squares fit that is damped towards none."""
        loops, plaquette = [row.loop for row in rows], columns(rows).plaquette
        left = columns(rows).log_weight + [
            log_centre_factor(p, model.centre) - model.log_weight(p) for p in loops
        ]
        sizes = np.array([model.size(p) for p in loops])
        largest = self.projection.parameters.largest
        volume, fugacity = self.projection.layout.lattice.volume, 1 + 3 * largest / sizes.mean()
        expected = np.array([_BLOCKING * fugacity, _BETA * 6 * volume])
        design = np.transpose([sizes - sizes.mean(), plaquette - plaquette.mean()]) * expected
        fit = np.linalg.solve(design.T @ design + _SCATTER**2 * np.eye(2), design.T @ left) * expected
        return replace(model, blocking=float(fit[0]), stiffness=float(fit[1]))

    def report(self, tuned: Tuned) -> dict[str, Any]:
        projection, values = (
            self.projection,
            {} if tuned.projection.exact else dict(tuned.projection.typical or {}),
        )
        if values:
            values["projection.factors"] = projection.parameters.factors or 1
        if tuned.projection.centre is not None:
            values |= {"projection.sectors": projection.sectors, "projection.centre": tuned.projection.centre}
        if tuned.projection.guide:
            names = "slope", "spread", "blocking", "stiffness"
            values |= {f"guide.{name}": getattr(tuned.projection.guide, name) for name in names}
        if projection.estimator:
            values["estimator.batch"] = BATCH
        if calibration := tuned.projection.calibration:
            values |= {"spectrum.lowest": calibration.lowest, "spectrum.highest": calibration.highest}
        return values
