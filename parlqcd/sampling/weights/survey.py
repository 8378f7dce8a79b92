"""A first look at a field, which tells how to estimate R_B on it.

All of it depends on the field and on noises that no estimate uses. So whatever is chosen from it, the
estimates stay unbiased, and one survey serves every ξ.
"""

from dataclasses import dataclass
from functools import reduce
from math import exp, hypot, sqrt

import numpy as np

from parlqcd.lattice.random import Purpose, Stream
from parlqcd.sampling.tuned import Calibration
from parlqcd.sampling.weights.sectors import Sectors, default_sectors
from parlqcd.trlog.bilinears import Quadrature
from parlqcd.trlog.estimator import Estimator
from parlqcd.trlog.exponential import Exponential, Scaled, scaled
from parlqcd.trlog.harmonics import angles, difference_from
from parlqcd.trlog.modes.leading import BoundaryNoises, ModeSearch
from parlqcd.trlog.modes.ritz import lambdas
from parlqcd.trlog.noisy_trace import STREAMS_EACH, NoisyTrace

#: Modes are sought if the largest |λz| at the saddle point exceeds the first of these, and if the standard
#: deviations that one noise's higher harmonics add to ln R_B sum to more than the second.
_LARGEST, _LOAD = 0.55, 1.3
#: They are then taken down to this |λz|. In dense matter on 4⁴, 0.22 costs 30 to 50% more time. So does 0.4
#: with staggered quarks, and with Wilson quarks it saves 6%.
_SMALLEST = 0.3
#: The sector beyond B enters only μ_B, and may have this many times the standard deviation of R_B.
_OUTER_NOISE = 3.0
#: About what a mode and its antiquark each add to the variance of a Padé-Z₂ noise of det M, over |λ|³.
_MODE_NOISE = 0.0875
#: Padé-Z₂ solves may give this many harmonics. Beyond them, their errors grow too fast with the fugacity.
MOST_SOLVED = 4
#: At |λz| = 0.9, so many harmonics leave out less than 10⁻⁵.
_MOST_HARMONICS = 100


@dataclass(frozen=True)
class Sensitivity:
    """How a change of the harmonics c_1, c_2, ... reaches ln R_B, or the next sector if that is more."""

    #: The variance of ln R_B over that of each of the first few.
    variances: np.ndarray
    #: The most that a change of 1 in each can do: where it is noise, and where it is a numerical error.
    noise: np.ndarray
    error: np.ndarray
    #: |z| at the saddle point, which is about e^{|μ_B|/3T}.
    fugacity: float


class Survey:
    """The pilots, the leading modes and the `sensitivity` of the field of `trace`, at `quarks` = 3B.

    The `calibration` is from ordinary fields, with Padé-Z₂ noises at the `pilot_solve`.
    """

    def __init__(
        self,
        trace: NoisyTrace,
        runs: BoundaryNoises,
        quarks: int,
        pilot_solve: Quadrature,
        calibration: Calibration,
        seed: int,
    ) -> None:
        self._trace, self._runs, self._quarks, self._seed = trace, runs, abs(quarks), seed
        self._lattice = trace.bilinears.layout.lattice
        self._pilot_solve, self._usual, self._samples = pilot_solve, calibration, np.zeros((0, 3))
        self._searches = []
        for flavour, (quark, _) in enumerate(trace.quarks):
            runs.matrices[quark].load(trace.links)
            noise = Stream(seed, Purpose.SURVEY_NOISE, index=flavour * STREAMS_EACH)
            self._searches.append(ModeSearch(runs.matrices[quark], noise))
        self.estimator = self._estimator()
        #: About the size of c_1 by chance alone.
        self._chance = float(self.misses(1)[0])
        self._noise_ratios = (self.misses(MOST_SOLVED) / self._chance) ** 2
        self.add_pilots(1)

    @property
    def modes(self) -> int:
        """The number of modes that are taken exactly, of the flavour with the most."""
        return max(modes.count for _, modes in self.estimator.flavours)

    @property
    def variance(self) -> float:
        """About that of one Padé-Z₂ noise's c_1 on this field, to which large leading modes add."""
        leading = sum(p**2 * np.sum(abs(lambdas(own.eigenvalues)) ** 3) for p, own in self.estimator.flavours)
        return self._usual.variance + _MODE_NOISE * float(leading)

    def log_variance(self, harmonics: int) -> float:
        """What so many harmonics of one Padé-Z₂ noise add to the variance of ln R̂_B."""
        return self.variance * float((self._noise_ratios * self.sensitivity.variances)[:harmonics].sum())

    @property
    def pilots(self) -> int:
        """The number of pilot noises."""
        return len(self._samples)

    def misses(self, count: int) -> np.ndarray:
        """About how far one boundary noise's harmonics lie from the estimator's guess."""
        return reduce(np.hypot, (power * modes.misses(count) for power, modes in self.estimator.flavours))

    @property
    def pilot_harmonics(self) -> int:
        """The number of harmonics that each of them gives."""
        return self._samples.shape[1] // 2

    def add_pilots(self, count: int, harmonics: int = 1) -> None:
        """Solve further pilot noises until there are this many, with at least these harmonics."""
        if harmonics > self.pilot_harmonics:
            count, self._samples = max(count, self.pilots), np.zeros((0, 2 * harmonics + 1))
        if noises := [Stream(self._seed, Purpose.PILOT_NOISE, 0, i) for i in range(self.pilots, count)]:
            solved = self._trace.sample(noises, angles(self._samples.shape[1]), self._pilot_solve)
            self._samples = np.vstack([self._samples, solved])
            self._assess()

    def take_modes(self, accuracy: float, most: int) -> None:
        """Find the modes that this field needs, up to `most` for each flavour, and end the search."""
        comm = self._lattice.comm
        for (quark, power), search in zip(self._trace.quarks, self._searches, strict=True):
            while comm.broadcast(
                search.modes.count < most and self._needs_more(search, power * quark.determinants)
            ):
                fugacity = self.sensitivity.fugacity
                if not search.deepen(_SMALLEST / fugacity, mode_residual(accuracy / power, fugacity), most):
                    break
                self.estimator = self._estimator()
                self._assess()
        #: The applications of the boundary matrix that the searches have taken.
        self.solves = sum(search.solves for search in self._searches)
        self._searches = []

    def _needs_more(self, search: ModeSearch, power: float) -> bool:
        sensitivity = self.sensitivity
        # The slower the Arnoldi runs are, the more harmonics Padé-Z₂ solves take off them.
        solved = min(MOST_SOLVED, search.modes.steps - 1)
        load = power * search.modes.misses(len(sensitivity.noise))[solved:] @ sensitivity.noise[solved:]
        return search.modes.largest * sensitivity.fugacity > _LARGEST and load > _LOAD

    def _estimator(self) -> Estimator:
        return Estimator(self._trace, self._runs, [search.modes for search in self._searches], self._seed)

    def _assess(self) -> None:
        mean = self._samples.mean(axis=0)
        #: The first harmonics of the rest, from the pilots.
        self.pilot = self.estimator.rest(mean[None], angles(len(mean))[None], self.pilot_harmonics)[0]
        self.sensitivity: Sensitivity = self._lattice.comm.on_root(self._sensitivity)

    def _sensitivity(self) -> Sensitivity:
        # A c_1 that is small by chance makes a sector tiny beside that of other fields, so that its relative
        # error is of no interest. So c_1 is widened, and more so for the next sector.
        n, width = self._quarks, max(sqrt(self.variance / self.pilots), self._usual.spread)
        own = self._model(n, width)
        outer = self._model(n + 3, self._chance)
        count = min(_MOST_HARMONICS, own.count // 2)
        # R_B can also vanish between the centre sectors, where no number of noises would resolve it.
        size = max(1.0, exp((own.log_size(n - 1) + own.log_size(n + 1)) / 2 - own.log_size(n)) / 4)
        variances = np.sum(np.abs(own.beside(n, MOST_SOLVED, n) - own.ratio(n, n)) ** 2, axis=0) / size**2
        inner, beyond = own.sensitivity(n, count, n) / size, outer.sensitivity(n + 3, count, n + 3)
        fugacity = max(1.0, exp((outer.log_size(n) - outer.log_size(n + 3)) / 3))
        return Sensitivity(
            variances, np.maximum(inner, beyond / _OUTER_NOISE), np.maximum(inner, beyond), fugacity
        )

    def _model(self, quarks: int, width: float) -> Sectors:
        """The sectors if the rest had its first harmonic alone, and that were larger by `width`."""
        first = np.array([hypot(abs(self.pilot[0]), width) * np.exp(1j * np.angle(self.pilot[0]))])

        def at(theta: np.ndarray) -> Scaled:
            return scaled(self.estimator.exact_part(theta) + difference_from(first, theta))

        count = 3 * default_sectors(self._quarks // 3, self._lattice.spatial_volume)
        modes = self.estimator.largest_mode, self.estimator.mode_size
        sectors = Sectors(Exponential(at(angles(count)), at, first, np.zeros(0), 0.0, *modes))
        sectors.sharpen(quarks, 1e-3)
        return sectors


def mode_residual(accuracy: float, fugacity: float) -> float:
    """How well the modes must be converged. The residual acts as an error of that size in c_1."""
    return accuracy / (3 * fugacity)
