"""Tunes the trajectory while the chain thermalises."""

from dataclasses import dataclass, field
from math import ceil, erfc, exp, sqrt

from parlqcd.sampling.hmc import Trajectory
from parlqcd.sampling.integrator import SCHEMES
from parlqcd.sampling.parameters import HmcParameters

_MOST_STEPS = 2000
_MEMORY = 400


def initial_trajectory(parameters: HmcParameters, volume: int) -> Trajectory:
    """A cautious guess: at a fixed acceptance, the number of steps grows as V^{1/2p} at order p."""
    length, order = parameters.length or 1.0, SCHEMES[parameters.integrator].order
    return Trajectory(length, parameters.steps or ceil(length * (volume ** (0.5 / order) + 4 - order)))


@dataclass
class StepTuner:
    """Fits acceptance = erfc(c·ε^p) to the later half of the trajectories so far, for the step size ε."""

    order: int
    #: (ε, 2/(1 + e^{|ΔH|})). In equilibrium the mean of the second is the acceptance, with little noise.
    samples: list[tuple[float, float]] = field(default_factory=list)

    def record(self, trajectory: Trajectory, delta_h: float) -> None:
        """Take note of a trajectory."""
        accepted = 2 / (1 + exp(min(abs(delta_h), 50)))
        self.samples = [*self.samples[-_MEMORY:], (trajectory.length / trajectory.steps, accepted)]

    def steps(self, last: Trajectory, length: float, acceptance: float) -> int:
        """The fewest steps over `length` that reach `acceptance`, within a factor 2 of the last step size."""
        recent = self.samples[len(self.samples) // 2 :]
        observed, low, high = sum(accepted for _, accepted in recent), 1e-6, 1e15
        for _ in range(20):
            c = sqrt(low * high)
            low, high = (
                (c, high) if sum(erfc(c * size**self.order) for size, _ in recent) > observed else (low, c)
            )
        same = last.steps * length / last.length
        steps = ceil(same / 2)
        while steps < min(2 * same, _MOST_STEPS) and erfc(c * (length / steps) ** self.order) < acceptance:
            steps += 1
        return steps
