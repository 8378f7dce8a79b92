"""A first look at a field, with pilot noises (docs/estimator.md, "The pilot").

All of it depends on the field and on noises that no estimate uses. So whatever is chosen from it, the
estimates stay unbiased, and one pilot serves every ξ.
"""

from collections.abc import Mapping
from functools import reduce
from math import hypot, sqrt

import numpy as np

from parlqcd.lattice.random import Purpose, Stream
from parlqcd.sampling.tuned import Calibration
from parlqcd.sampling.weights.noisy.sensitivity import MODEL_PRECISION, MOST_SOLVED, Sensitivity
from parlqcd.sampling.weights.noisy.tolerances import mode_residual
from parlqcd.sampling.weights.sectors import Sectors, default_sectors
from parlqcd.trlog.bilinears import Quadrature
from parlqcd.trlog.estimator import Estimator
from parlqcd.trlog.exponential import Exponential, Scaled, scaled
from parlqcd.trlog.harmonics import angles, difference_from
from parlqcd.trlog.modes.leading import BoundaryNoises, ModeSearch
from parlqcd.trlog.modes.ritz import lambdas
from parlqcd.trlog.noisy_trace import STREAMS_EACH, NoisyTrace

#: Modes are sought if the largest |λz| at the saddle point exceeds the first of these, and if the standard
#: deviations that one boundary noise's higher harmonics add to ln R_B sum to more than the second.
_LARGEST_MODE, _LARGEST_DEVIATION = 0.55, 1.3
#: They are then taken down to this |λz|. In dense matter on 4⁴, 0.22 costs 30 to 50% more time. So does 0.4
#: with staggered quarks, and with Wilson quarks it saves 6%.
_SMALLEST_MODE = 0.3
#: About what a mode and its antiquark each add to the variance of a Padé-Z₂ noise of det M, over |λ|³.
_MODE_VARIANCE = 0.0875


class Pilot:
    """What is known of the field of `trace` before an estimate of its weight at this `quark_number`.

    The `calibration` is from ordinary fields, whose noises were solved with the same `quadrature`. A
    `window` has ln v_B for each of its quark numbers, and is otherwise empty.
    """

    #: The first harmonics of x̄, without the leading modes.
    harmonics: np.ndarray
    sensitivity: Sensitivity

    def __init__(
        self,
        trace: NoisyTrace,
        runs: BoundaryNoises,
        quark_number: int,
        window: Mapping[int, float],
        quadrature: Quadrature,
        calibration: Calibration,
        seed: int,
    ) -> None:
        self._trace, self._runs, self._quark_number, self._seed = trace, runs, abs(quark_number), seed
        self._lattice, self._window = trace.bilinears.layout.lattice, window
        self._quadrature, self._calibration = quadrature, calibration
        #: x at equidistant angles, [noise, angle].
        self._samples = np.zeros((0, 3))
        self._searches = []
        for place, (quark, _) in enumerate(trace.quarks):
            runs.matrices[quark].load(trace.links)
            noise = Stream(seed, Purpose.MODE_SEARCH, index=place * STREAMS_EACH)
            self._searches.append(ModeSearch(runs.matrices[quark], noise))
        self.estimator = self._estimator()
        #: With all modes in the noise, as they are in a Padé-Z₂ solve.
        self._plain_deviations = self.boundary_deviations(MOST_SOLVED)
        self.add_noises(1)

    @property
    def noises(self) -> int:
        """The number of pilot noises."""
        return len(self._samples)

    @property
    def modes(self) -> int:
        """The number of leading modes, of the quark with the most."""
        return max(modes.count for _, modes in self.estimator.determinants)

    @property
    def pade_variance(self) -> float:
        """τ₁²: about the variance of h₁ from one Padé-Z₂ noise, to which large leading modes add."""
        cubes = (p**2 * np.sum(abs(lambdas(own.eigenvalues)) ** 3) for p, own in self.estimator.determinants)
        return self._calibration.variance + _MODE_VARIANCE * float(sum(cubes))

    def log_variance(self, harmonics: int) -> float:
        """Σ G_w τ_w²: what so many harmonics of one Padé-Z₂ noise add to the variance of ln R̂_B.

        The τ_w are taken to fall with w as the standard deviations of a boundary noise do.
        """
        falls = (self._plain_deviations / self._plain_deviations[0]) ** 2
        return self.pade_variance * float((falls * self.sensitivity.variance_gains)[:harmonics].sum())

    def boundary_deviations(self, count: int) -> np.ndarray:
        """σ_w: the standard deviations of so many harmonics from one boundary noise."""
        return reduce(np.hypot, (p * modes.deviations(count) for p, modes in self.estimator.determinants))

    def add_noises(self, count: int, harmonics: int = 1) -> None:
        """Solve further pilot noises until there are this many, with at least these harmonics."""
        if harmonics > self._samples.shape[1] // 2:
            count, self._samples = max(count, self.noises), np.zeros((0, 2 * harmonics + 1))
        if noises := [Stream(self._seed, Purpose.PILOT_NOISE, 0, i) for i in range(self.noises, count)]:
            solved = self._trace.sample(noises, angles(self._samples.shape[1]), self._quadrature)
            self._samples = np.vstack([self._samples, solved])
            self._update()

    def find_modes(self, accuracy: float, most: int) -> None:
        """Find the leading modes that this field needs, up to `most` for each quark, and end the search."""
        comm = self._lattice.comm
        for (quark, power), search in zip(self._trace.quarks, self._searches, strict=True):
            while comm.broadcast(
                search.modes.count < most and self._needs_more(search, power * quark.determinants)
            ):
                fugacity = self.sensitivity.fugacity
                if not search.deepen(
                    _SMALLEST_MODE / fugacity, mode_residual(accuracy / power, fugacity), most
                ):
                    break
                self.estimator = self._estimator()
                self._update()
        #: The applications of the boundary matrix that the searches have taken.
        self.solves = sum(search.solves for search in self._searches)
        self._searches = []

    def _needs_more(self, search: ModeSearch, power: float) -> bool:
        modes, gains = search.modes, self.sensitivity.noise_gains
        # The slower the Arnoldi runs are, the more harmonics Padé-Z₂ solves take off them.
        solved = min(MOST_SOLVED, modes.steps - 1)
        deviation = power * modes.deviations(len(gains))[solved:] @ gains[solved:]
        return modes.largest * self.sensitivity.fugacity > _LARGEST_MODE and deviation > _LARGEST_DEVIATION

    def _estimator(self) -> Estimator:
        return Estimator(self._trace, self._runs, [search.modes for search in self._searches], self._seed)

    def _update(self) -> None:
        mean = self._samples.mean(axis=0)
        self.harmonics = self.estimator.rest(mean[None], angles(len(mean))[None], len(mean) // 2)[0]
        self.sensitivity = self._lattice.comm.on_root(
            Sensitivity.of, self._model, self._quark_number, self._window
        )

    def _model(self, quark_number: int) -> Sectors:
        """The sectors of the leading modes and the first harmonic alone.

        An h₁ that is small by chance makes a sector tiny beside that of other fields, so that its relative
        error is of no interest. So |h₁| is raised by its uncertainty, and for the next B by its usual size.
        """
        width = max(sqrt(self.pade_variance / self.noises), self._calibration.spread)
        width = width if quark_number == self._quark_number else float(self._plain_deviations[0])
        first = np.array([hypot(abs(self.harmonics[0]), width) * np.exp(1j * np.angle(self.harmonics[0]))])

        def at(theta: np.ndarray) -> Scaled:
            return scaled(self.estimator.exact_part(theta) + difference_from(first, theta))

        largest = max(self._window, default=self._quark_number)
        count = 3 * default_sectors(largest // 3, self._lattice.spatial_volume)
        modes = self.estimator.largest_mode, self.estimator.mode_size
        sectors = Sectors(Exponential(at(angles(count)), at, first, np.zeros(0), 0.0, *modes))
        sectors.sharpen(quark_number, MODEL_PRECISION)
        return sectors
