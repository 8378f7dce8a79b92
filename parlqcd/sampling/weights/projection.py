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

from parlqcd.kernels.compiler.clock import Part
from parlqcd.lattice.layout import Layout
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.configuration import Configuration
from parlqcd.sampling.dynamics.guide import log_centre_factor
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.sampling.tuned import Calibration, Tuned
from parlqcd.sampling.weights.noisy_projection import NoisyProjection
from parlqcd.sampling.weights.product import SIGNED
from parlqcd.sampling.weights.recipes import exact_work
from parlqcd.sampling.weights.sectors import Sectors, default_sectors
from parlqcd.trlog.exponential import Exponential, exact_exponential

#: The history keeps this many harmonics of x(θ).
_RECORDED = 3


@dataclass(frozen=True)
class Projected:
    """R̂_B g on one configuration."""

    sectors: Sectors
    quarks: int
    polyakov: complex
    log_weight: float
    #: The quark modes that were taken exactly, and the work of a step's estimates in solver iterations.
    modes: int
    work: float

    def insert(self, observable: Callable[[np.ndarray], np.ndarray]) -> complex:
        """The projection of O(θ) e^{x(θ)} over |R̂_B|. The angles may be complex."""
        return self.sectors.insert(self.quarks, observable) / self.sectors.size(self.quarks)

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
            "harmonics": np.pad(sectors.exponential.harmonics, (0, _RECORDED))[:_RECORDED],
            "floor": sectors.floor(n) / size,
            "floor_up": sectors.floor(n + 3) / size,
            "floor_down": sectors.floor(n - 3) / size,
            "modes": float(self.modes),
        }


class BaryonProjection:
    """The projection as a `Factor` of the weight."""

    def __init__(self, layout: Layout, chain: ChainParameters, peers: Communicator | None = None) -> None:
        assert chain.projection
        self.layout, self.quarks = layout, chain.action.quarks
        self.parameters = given = chain.projection
        #: B_N.
        unmixed = default_sectors(given.baryon_number, layout.lattice.spatial_volume)
        self.sectors = given.sectors or unmixed
        # Another circle would mix the sectors in other proportions.
        self._any_circle = self.sectors >= unmixed
        self.noisy = NoisyProjection(layout, chain, peers) if given.estimator == "noisy" else None
        self._last_exact: tuple[np.ndarray, Exponential] | None = None
        self.lanczos = self.noisy.bilinears.lanczos if self.noisy else None

    def __call__(self, configuration: Configuration, tuned: Tuned, noise: int) -> Projected:
        assert tuned.centre is not None
        sectors, modes, work = self.project(configuration.links, tuned.calibration, noise)
        quarks = 3 * self.parameters.baryon_number
        log_g = log_centre_factor(configuration.polyakov, tuned.centre)
        log_weight = sectors.log_scale + log(sectors.size(quarks)) + log_g
        return Projected(sectors, quarks, configuration.polyakov, log_weight, modes, work)

    def blank_columns(self) -> dict[str, Any]:
        columns: dict[str, Any] = dict.fromkeys(SIGNED, complex(nan, nan))
        columns["harmonics"] = np.full(_RECORDED, complex(nan, nan))
        return columns | dict.fromkeys(("log_weight", "floor", "floor_up", "floor_down", "modes"), nan)

    def project(
        self, links: np.ndarray, calibration: Calibration | None, noise: int
    ) -> tuple[Sectors, int, float]:
        """The estimates of R_n for all quark numbers n, and their `modes` and `work`, for folded links."""
        lattice, count = self.layout.lattice, 3 * self.sectors
        with self.layout.clock.remainder(Part.ESTIMATOR):
            prepared = self.noisy.prepare(links, calibration) if self.noisy and calibration else None
            if prepared and prepared.recipe:
                exponential = prepared.estimate(count, noise)
                modes, work = prepared.survey.modes, 2 * prepared.work
            else:
                exponential = self._exact(links)
                modes, work = 6 * lattice.spatial_volume, exact_work(lattice)
            sectors = Sectors(exponential)
            if self._any_circle:
                sectors.sharpen(3 * self.parameters.baryon_number, self.parameters.accuracy / 10)
            return sectors, modes, work

    def _exact(self, links: np.ndarray) -> Exponential:
        """The noise step asks again for the field that a noisy chain has just taken exactly."""
        if not self._last_exact or self._last_exact[0] is not links:
            self._last_exact = None
            exponential = exact_exponential(self.layout, links, self.quarks, 3 * self.sectors)
            if not self.noisy:
                return exponential
            self._last_exact = links, exponential
        return self._last_exact[1]
