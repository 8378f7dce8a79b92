"""The weight that fixes the baryon number: R̂_B(U, ξ) g(U), with

    R_B = (1/N) Σ_k e^{−3iBθ_k} e^{x(θ_k)},        θ_k = 2πk/N,  N = 3·B_N.

The factor 3 in the phase is the projection on zero triality. x sums over all flavours, so that B is the
baryon number whatever their masses. A chain with a window of baryon numbers has the weight Σ_B v_B |R̂_B| g,
with constants v_B that give each B about the same share of it. The window's lift acts in the proposal,
and every column is divided by it, so that no average needs to know of it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import exp, log, nan
from typing import Any

import numpy as np

from parlqcd.columns import WINDOW
from parlqcd.dirac.quark import is_rooted
from parlqcd.errors import NumericalError
from parlqcd.gauge.stout import Smearing
from parlqcd.kernels.compiler.clock import Part
from parlqcd.lattice.layout import Layout
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.dynamics.guide import log_centre_factor, shares_of
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.sampling.snapshot import Snapshot
from parlqcd.sampling.tuned import FIRST_VARIANCE, Calibration, Tuned
from parlqcd.sampling.weights.noisy.projection import FieldEstimator, NoisyProjection
from parlqcd.sampling.weights.noisy.work import exact_work
from parlqcd.sampling.weights.product import SIGNED
from parlqcd.sampling.weights.sectors import Sectors, default_sectors
from parlqcd.trlog.exponential import Exponential, exact_exponential

#: The history keeps this many harmonics of x(θ).
_RECORDED = 3
#: In a window, a field's estimate is made for the largest B to which the guide gives this much of the
#: greatest share. Those beyond have larger relative errors, but small ones beside the whole weight.
_RELEVANT = 0.1
#: The rounding error that a projected observable may have, and the least share that a B is given.
_USABLE, _NOTHING = 1e-4, 1e-100
_FLOORS = "floor", "floor_up", "floor_down"


@dataclass(frozen=True)
class Projected:
    """The weight on one configuration. Its arrays have an entry for each baryon number."""

    sectors: Sectors
    baryon_numbers: range
    #: The B that the estimate was made for.
    target: int
    polyakov: complex
    log_weight: float
    #: ln |R̂_B|, and v_B |R̂_B| over its sum.
    log_sizes: np.ndarray
    shares: np.ndarray
    #: The quark modes that were taken exactly, and what the noisy estimator has found on the field, if
    #: anything.
    modes: int
    estimator: FieldEstimator | None
    #: The logarithm of the factor by which a window's lift has favoured the field.
    log_lift: float = 0.0

    @property
    def mean_phase(self) -> float:
        """Re R̂_B/|R̂_B|, averaged with the shares."""
        phases = np.array([share * self.sectors.ratio(n, n) for n, share in self._shares()])
        return float(phases.real.sum() / np.abs(phases).sum())

    def insert(self, observable: Callable[[np.ndarray], np.ndarray], regular: int) -> np.ndarray:
        """[B, row]: the projections of O(θ) e^{x(θ)}, in the units of `columns`, for O[row, angle].

        The first `regular` rows have no pole that the determinant does not cancel, so any circle serves
        them. The others are projected at real angles, and are NaN if rounding spoils that.
        """
        sectors, results = self.sectors, []
        circles = [sectors.circle(3 * min(b, self.target)) for b in self.baryon_numbers]
        real = sectors.circle(0)
        *on_circles, on_real = np.split(observable(np.concatenate([*circles, real])), len(circles) + 1, -1)
        for (n, share), theta, values in zip(self._shares(), circles, on_circles, strict=True):
            singular, rounding = sectors.insert(n, real, on_real[regular:])
            singular = singular if rounding * share < _USABLE else singular * nan
            results.append(np.append(sectors.insert(n, theta, values[:regular])[0], singular) * share)
        return np.array(results)

    def columns(self) -> dict[str, Any]:
        """For the history. The R̂_n and their numerical errors are in units of |R̂_B| over B's share."""
        rows = [self._sector_columns(n, share) for n, share in self._shares()]
        harmonics = np.pad(self.sectors.exponential.harmonics, (0, _RECORDED))[:_RECORDED]
        whole = {"log_weight": self.log_weight, "harmonics": harmonics, "modes": float(self.modes)}
        if largest := self.sectors.exponential.largest_mode:
            whole["largest_mode"] = largest
        return whole | _joined(rows)

    def _shares(self) -> Iterator[tuple[int, float]]:
        for baryons, share in zip(self.baryon_numbers, self.shares, strict=True):
            yield 3 * baryons, max(share, _NOTHING) * exp(-self.log_lift)

    def _sector_columns(self, n: int, share: float) -> dict[str, complex]:
        ratio, floor = self.sectors.ratio, self.sectors.floor
        columns = {
            "phase": ratio(n, n),
            "ratio_up": ratio(n + 3, n),
            "ratio_down": ratio(n - 3, n),
            # A static quark takes the place of one of the 3B.
            "static_quark": self.polyakov * ratio(n - 1, n),
            "static_antiquark": self.polyakov.conjugate() * ratio(n + 1, n),
            "floor": floor(n, n),
            "floor_up": floor(n + 3, n),
            "floor_down": floor(n - 3, n),
        }
        return {name: share * value for name, value in columns.items()}


def _joined(rows: list[dict[str, complex]]) -> dict[str, Any]:
    """The columns of one B as they are, and those of a window as arrays."""
    if len(rows) == 1:
        return rows[0]
    columns = {WINDOW + name: np.array([row[name] for row in rows]) for name in rows[0]}
    return columns | {"phase": columns[WINDOW + "phase"].sum()}


class BaryonProjection:
    """The projection as a `Factor` of the weight."""

    def __init__(self, layout: Layout, chain: ChainParameters, peers: Communicator | None = None) -> None:
        assert chain.projection
        self.layout, self.quarks = layout, chain.action.all_quarks
        self.smearing = Smearing(layout, chain.action.stout)
        self.parameters = given = chain.projection
        #: B_N.
        unmixed = default_sectors(given.largest, layout.lattice.spatial_volume)
        self.sectors = given.sectors or unmixed
        # Another circle would mix the sectors in other proportions.
        self._any_circle = self.sectors >= unmixed
        self.estimator = NoisyProjection(layout, chain, peers) if chain.has_noisy_projection else None
        #: The work of an exact determinant, and whether the input lets every field take one.
        self.exact_work = exact_work(self.quarks, layout.lattice)
        self.may_be_exact = not self.estimator or self.estimator.optional
        self.noisy = bool(self.estimator)

    @property
    def iterations(self) -> int:
        return self.estimator.bilinears.iterations if self.estimator else 0

    def on(self, configuration: Snapshot, tuned: Tuned) -> Callable[[int], Projected]:
        assert tuned.projection.centre is not None
        numbers, polyakov = self.parameters.baryon_numbers, configuration.polyakov
        target, log_centre = (
            self.target(polyakov, tuned),
            log_centre_factor(polyakov, tuned.projection.centre),
        )
        links, calibration = (
            self.smearing(configuration.links),
            None if tuned.projection.exact else tuned.projection.calibration,
        )
        sectors_for, modes, estimator = self.project(
            links, calibration, target, tuned.projection.variance, tuned.window.weights
        )
        log_lift = tuned.window.lift.value(configuration.plaquette) if tuned.window.lift else 0.0

        def estimate(noise: int) -> Projected:
            sectors = sectors_for(noise)
            log_sizes = np.array([sectors.log_size(3 * baryons) for baryons in numbers])
            terms = log_sizes + (tuned.window.weights or 0.0)
            log_weight = float(np.logaddexp.reduce(terms)) + log_centre
            return Projected(
                sectors,
                numbers,
                target,
                polyakov,
                log_weight,
                log_sizes,
                shares_of(terms),
                modes,
                estimator,
                log_lift,
            )

        return estimate

    def target(self, polyakov: complex, tuned: Tuned) -> int:
        """The B for which a field with this Polyakov loop is estimated. The same on all ranks."""
        if not (tuned.window.weights and tuned.projection.guide):
            return self.parameters.baryon_number
        terms = np.array(tuned.projection.guide.log_terms(polyakov))
        last = np.flatnonzero(terms >= terms.max() + log(_RELEVANT))[-1]
        return self.layout.lattice.comm.broadcast(self.parameters.baryon_numbers[last])

    def blank_columns(self) -> dict[str, Any]:
        row = dict.fromkeys(SIGNED, complex(nan, nan)) | dict.fromkeys(_FLOORS, nan)
        whole = {"log_weight": nan, "harmonics": np.full(_RECORDED, complex(nan, nan)), "modes": nan}
        if any(is_rooted(quark, power) for quark, power in self.quarks):
            whole["largest_mode"] = nan
        return whole | _joined([row] * len(self.parameters.baryon_numbers))

    def project(
        self,
        links: np.ndarray,
        calibration: Calibration | None,
        baryons: int,
        variance: float = FIRST_VARIANCE,
        weights: Sequence[float] | None = None,
    ) -> tuple[Callable[[int], Sectors], int, FieldEstimator | None]:
        """For the quarks' links: R̂_n up to n = 3·baryons + 3 as a function of ξ, `modes` and `estimator`.

        Without a `calibration` it is exact. The `weights` are a window's ln v_B.
        """
        count, clock, noisy = 3 * self.sectors, self.layout.clock, None
        with clock.remainder(Part.ESTIMATOR):
            if self.estimator and calibration:
                noisy = self.estimator.prepare(links, calibration, baryons, variance, weights)
            if not (noisy and noisy.allocation):
                exact = self._sectors(exact_exponential(self.layout, links, self.quarks, count), baryons)
                return lambda _: exact, self.quarks[0][0].modes * self.layout.lattice.spatial_volume, noisy

        def estimate(noise: int) -> Sectors:
            with clock.remainder(Part.ESTIMATOR):
                return self._sectors(noisy.estimate(count, noise), baryons)

        return estimate, noisy.pilot.modes, noisy

    def _sectors(self, exponential: Exponential, target: int) -> Sectors:
        sectors = Sectors(exponential)
        for baryons in reversed(self.parameters.baryon_numbers) if self._any_circle else ():
            if not sectors.sharpen(3 * baryons, self.parameters.accuracy / 10) and baryons == target:
                raise NumericalError(
                    f"the root of the determinant cannot be projected on B = {baryons}: its branch point at "
                    f"μ_B/T = {-3 * log(exponential.largest_mode):.2f} lies far below this field's μ_B/T, "
                    "and rounding swamps R_B. Use a smaller B, or a multiple of 4 as action.flavours"
                )
        return sectors
