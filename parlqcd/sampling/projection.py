"""The weight that fixes the baryon number: R̂_B(U, ξ) g(U), with

    R_B = (1/N) Σ_k e^{−3iBθ_k} e^{x(θ_k)},        θ_k = 2πk/N,  N = 3·B_N.

The factor 3 in the phase is the projection on zero triality. x sums over all flavours, so that B is the
baryon number whatever their masses.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import log, nan
from typing import Any

import numpy as np

from parlqcd.kernels.clock import Part
from parlqcd.lattice.layout import Layout
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.configuration import Configuration
from parlqcd.sampling.guide import log_centre_factor
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.sampling.recipes import reinforced
from parlqcd.sampling.sectors import Sectors, default_sectors
from parlqcd.sampling.tuning import Tuned
from parlqcd.sampling.weight import SIGNED
from parlqcd.trlog.bilinears import Bilinears
from parlqcd.trlog.exponential import Recipe, exact_exponential, noisy_exponential
from parlqcd.trlog.harmonics import angles, harmonics_of
from parlqcd.trlog.noisy import NoisyTrace

#: The history keeps this many harmonics of x(θ).
_RECORDED = 3
#: The share of R̂_B that the harmonics dropped from an observable would be worth in x.
_INSERTED = 1e-3


@dataclass(frozen=True)
class Projected:
    """R̂_B g on one configuration."""

    sectors: Sectors
    quarks: int
    polyakov: complex
    log_weight: float

    def insert(self, observable: Callable[[np.ndarray], np.ndarray]) -> complex:
        """The projection of O(θ) e^{x(θ)} over |R̂_B|. The harmonics of O are taken to fall as those of x."""
        sectors, n = self.sectors, self.quarks
        values = observable(angles(2 * sectors.harmonics_for((n,), _RECORDED, _INSERTED) + 1))
        return complex(values[0] * sectors[n] + sectors.convolution(n, harmonics_of(values))) / sectors.size(
            n
        )

    def columns(self) -> dict[str, Any]:
        """For the history. The sectors and their numerical errors are in units of |R̂_B|."""
        sectors, n, size = self.sectors, self.quarks, self.sectors.size(self.quarks)
        return {
            "log_weight": self.log_weight,
            "phase": sectors[n] / size,
            "ratio_up": sectors[n + 3] / size,
            "ratio_down": sectors[n - 3] / size,
            # A static quark takes the place of one of the 3B.
            "static_quark": self.polyakov * sectors[n - 1] / size,
            "static_antiquark": self.polyakov.conjugate() * sectors[n + 1] / size,
            "harmonics": np.pad(sectors.exponential.harmonics.mean(axis=0), (0, _RECORDED))[:_RECORDED],
            "floor": sectors.floor(n) / size,
            "floor_up": sectors.floor(n + 3) / size,
        }


def bilinears_for(layout: Layout, chain: ChainParameters, peers: Communicator | None) -> Bilinears:
    """The solves of a chain's noisy weight. They are all that the groups beyond the first one need."""
    given = chain.projection
    assert given
    return Bilinears(
        layout, chain.action.kappa, chain.solver.max_iterations, given.subtraction, peers, given.dilution
    )


class BaryonProjection:
    """The projection as a `Factor` of the weight."""

    def __init__(self, layout: Layout, chain: ChainParameters, peers: Communicator | None = None) -> None:
        assert chain.projection
        self.layout, self.quarks, self.seed = layout, chain.action.quarks, chain.seed
        self.parameters = given = chain.projection
        #: B_N.
        unmixed = default_sectors(given.baryon_number, layout.lattice.spatial_volume)
        self.sectors = given.sectors or unmixed
        # Another circle would mix the sectors in other proportions.
        self._any_circle = self.sectors >= unmixed
        self.bilinears = bilinears_for(layout, chain, peers) if given.estimator == "noisy" else None
        self.lanczos = self.bilinears.lanczos if self.bilinears else None

    def __call__(self, configuration: Configuration, tuned: Tuned, noise: int) -> Projected:
        assert tuned.centre is not None
        recipe = tuned.recipe
        if recipe and tuned.guide and tuned.sensitivity:
            recipe = reinforced(recipe, tuned.guide.sensitivity(configuration.polyakov) / tuned.sensitivity)
        return self.weight(tuned.centre, recipe)(configuration, noise)

    def blank_columns(self) -> dict[str, Any]:
        columns: dict[str, Any] = dict.fromkeys(SIGNED, complex(nan, nan))
        columns["harmonics"] = np.full(_RECORDED, complex(nan, nan))
        return columns | dict.fromkeys(("log_weight", "floor", "floor_up"), nan)

    def weight(self, centre: float, recipe: Recipe | None) -> "BaryonWeight":
        """The weight at these settings."""
        return BaryonWeight(self, centre, recipe)

    def project(self, configuration: Configuration, recipe: Recipe | None, noise: int) -> Sectors:
        """The estimates of R_n for all quark numbers n."""
        with self.layout.clock.remainder(Part.ESTIMATOR):
            if self.bilinears and recipe:
                trace = NoisyTrace(self.bilinears, configuration.links, self.quarks)
                sectors = Sectors(noisy_exponential(trace, recipe, 3 * self.sectors, self.seed, noise))
            else:
                sectors = Sectors(
                    exact_exponential(self.layout, configuration.links, self.quarks, 3 * self.sectors)
                )
            if self._any_circle:
                sectors.sharpen(3 * self.parameters.baryon_number, self.parameters.accuracy / 10)
            return sectors


@dataclass(frozen=True)
class BaryonWeight:
    """R̂_B g as a function of U and ξ. Without a `recipe` the determinant is exact."""

    projection: BaryonProjection
    centre: float
    recipe: Recipe | None

    def __call__(self, configuration: Configuration, noise: int) -> Projected:
        sectors = self.projection.project(configuration, self.recipe, noise)
        quarks = 3 * self.projection.parameters.baryon_number
        log_g = log_centre_factor(configuration.polyakov, self.centre)
        log_weight = sectors.log_scale + log(sectors.size(quarks)) + log_g
        return Projected(sectors, quarks, configuration.polyakov, log_weight)
