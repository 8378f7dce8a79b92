"""The values that thermalization tunes, and when it does so.

The first quarter of thermalization is plain HMC, which is cheap and cannot get stuck on a poorly tuned
weight. The weight is then tuned a few times. Everything is frozen before the first measured step, since a
chain that adapts is not a Markov chain.
"""

from dataclasses import asdict, astuple, dataclass, replace
from math import ceil
from typing import Any

from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.sampling.configuration import Configuration
from parlqcd.sampling.hmc import Trajectory
from parlqcd.sampling.integrator import SCHEMES
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.sampling.projection import BaryonProjection, Projected
from parlqcd.sampling.step_tuner import AcceptanceModel, initial_trajectory
from parlqcd.sampling.weight_tuner import Needs, choose_recipe, fit_centre, needs_of
from parlqcd.trlog.bilinears import Quadrature
from parlqcd.trlog.exponential import Recipe
from parlqcd.trlog.noisy import NoisyTrace

#: HMC's acceptance to aim for: alone, and under a weight, which costs far more than a trajectory.
_ACCEPTANCE, _ACCEPTANCE_WEIGHTED = 0.8, 0.93
#: Trajectories are shortened from length 1, down to the shortest, until the weight accepts this share.
_WEIGHT_ACCEPTANCE, _SHORTEST = 0.62, 0.1
_MOST_STEPS = 2000
#: Older observations than this many are forgotten.
_MEMORY = 400


@dataclass(frozen=True)
class Schedule:
    """The stages of `thermalization` steps. Steps count from 0."""

    thermalization: int

    def forced(self, step: int) -> bool:
        """Whether to skip HMC's test. Far from equilibrium ΔH is of the order of the volume."""
        return step < min(10, (self.thermalization + 2) // 4)

    def weighted(self, step: int) -> bool:
        """Whether the weight acts."""
        return step >= min(100, (self.thermalization + 2) // 4)

    def retunes(self, step: int) -> bool:
        """Whether the weight is tuned before this step."""
        left, interval = self.thermalization - step, max(5, self.thermalization // 8)
        return self.weighted(step) and (not self.weighted(step - 1) or (left >= 0 and left % interval == 0))


@dataclass(frozen=True)
class Tuned:
    """The settings in force. The weight's are None before it acts, and `recipe` also if it is exact."""

    trajectory: Trajectory
    centre: float | None = None
    recipe: Recipe | None = None

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Tuned":
        """The inverse of `dataclasses.asdict`."""
        recipe = stored["recipe"]
        if recipe:
            recipe = Recipe(**{**recipe, "quadrature": Quadrature(**recipe["quadrature"])})
        return cls(Trajectory(**stored["trajectory"]), stored["centre"], recipe)


class Tuner:
    """Chooses the settings of each step, and learns from its outcome. Rank 0's choices hold for all."""

    def __init__(
        self,
        lattice: Lattice,
        parameters: ChainParameters,
        projection: BaryonProjection | None,
        stored: dict[str, Any] | None,
    ) -> None:
        self._lattice, self._parameters, self._projection = lattice, parameters, projection
        self.schedule = Schedule(parameters.thermalization)
        self.tuned = Tuned(initial_trajectory(parameters.hmc, lattice.volume))
        self._steps = AcceptanceModel(SCHEMES[parameters.hmc.integrator].order)
        self._lengths = AcceptanceModel(1)
        self._needs: list[Needs] = []
        if stored:
            self.tuned = Tuned.from_dict(stored["tuned"])
            self._steps.samples = stored["step_sizes"]
            self._lengths.samples = stored["lengths"]
            self._needs = [Needs(*row) for row in stored["needs"]]

    def state(self) -> dict[str, Any]:
        """What has been learnt, as plain values."""
        needs = [list(astuple(row)) for row in self._needs]
        return {
            "tuned": asdict(self.tuned),
            "step_sizes": self._steps.samples,
            "lengths": self._lengths.samples,
            "needs": needs,
        }

    def settings_for(self, step: int, configuration: Configuration) -> Tuned:
        """The settings for a step that starts from `configuration`. Changes nothing."""
        projection = self._projection
        if not projection or not self.schedule.retunes(step):
            return self.tuned
        given, spectrum = projection.parameters, None
        if projection.bilinears:
            trace = NoisyTrace(projection.bilinears, configuration.links)
            spectrum = trace.spectrum(Stream(projection.seed, Purpose.SPECTRUM, step))
        needs = self._needs[len(self._needs) // 3 :]
        if not needs:
            trial = projection.weight(0.0, choose_recipe([], spectrum, given) if spectrum else None)
            needs = [needs_of(trial(configuration, 0), given)]
        centre = fit_centre(needs, self._lattice, projection.kappa) if given.centre is None else given.centre
        recipe = choose_recipe(needs, spectrum, given) if spectrum else None
        return self._lattice.comm.broadcast(replace(self.tuned, centre=centre, recipe=recipe))

    def learn(
        self, step: int, tuned: Tuned, log_ratios: dict[Purpose, float], estimate: Projected | None
    ) -> None:
        """Take in a finished step, which ran with `tuned` and made Metropolis tests with `log_ratios`."""
        self.tuned, last = tuned, tuned.trajectory
        if step >= self.schedule.thermalization:
            self._needs, self._steps.samples, self._lengths.samples = [], [], []
            return
        if self._projection and estimate:
            self._needs = [*self._needs[-_MEMORY:], needs_of(estimate, self._projection.parameters)]
        self._steps.record(last.length / last.steps, log_ratios[Purpose.HMC_TEST])
        if Purpose.GAUGE_TEST in log_ratios:
            self._lengths.record(last.length, log_ratios[Purpose.GAUGE_TEST])
        self.tuned = self._lattice.comm.broadcast(replace(tuned, trajectory=self._next_trajectory(last)))

    def _next_trajectory(self, last: Trajectory) -> Trajectory:
        given, length = self._parameters.hmc, last.length
        if given.length is None and len(self._lengths.samples) >= 10:
            length = (
                round(20 * min(1.0, max(_SHORTEST, self._lengths.size_for(_WEIGHT_ACCEPTANCE, 0.2)))) / 20
            )
        acceptance = given.acceptance or (_ACCEPTANCE_WEIGHTED if self._projection else _ACCEPTANCE)
        before = last.length / last.steps
        size = min(2 * before, max(before / 2, self._steps.size_for(acceptance, 0.5)))
        return Trajectory(length, given.steps or min(ceil(length / size - 1e-9), _MOST_STEPS))
