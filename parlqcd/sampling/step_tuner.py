"""Finds the step size, or the trajectory length, that gives a wanted acceptance."""

from dataclasses import dataclass, field
from math import ceil, erfc, exp, sqrt
from statistics import NormalDist

from parlqcd.sampling.hmc import Trajectory
from parlqcd.sampling.integrator import SCHEMES
from parlqcd.sampling.parameters import HmcParameters

_MEMORY = 400


def initial_trajectory(parameters: HmcParameters, volume: int) -> Trajectory:
    """A cautious guess: at a fixed acceptance, the number of steps grows as V^{1/2p} at order p."""
    length, order = parameters.length or 1.0, SCHEMES[parameters.integrator].order
    return Trajectory(length, parameters.steps or ceil(length * (volume ** (0.5 / order) + 4 - order)))


@dataclass
class AcceptanceModel:
    """acceptance = erfc(c·size^power), for a Gaussian log ratio Δ with a spread ∝ size^power."""

    power: int
    #: (size, 2/(1 + e^{|Δ|})). In equilibrium the mean of the second is the acceptance, with little noise.
    samples: list[list[float]] = field(default_factory=list)

    def record(self, size: float, log_ratio: float) -> None:
        """Take note of a Metropolis test."""
        self.samples = [*self.samples[-_MEMORY:], [size, 2 / (1 + exp(min(abs(log_ratio), 50)))]]

    def size_for(self, acceptance: float, forget: float) -> float:
        """The size that gives `acceptance`, from all samples but the oldest share `forget`."""
        recent = self.samples[int(forget * len(self.samples)) :]
        observed, low, high = sum(accepted for _, accepted in recent), 1e-6, 1e15
        for _ in range(20):
            c = sqrt(low * high)
            if sum(erfc(c * size**self.power) for size, _ in recent) > observed:
                low = c
            else:
                high = c
        return float((NormalDist().inv_cdf(1 - acceptance / 2) / sqrt(2) / c) ** (1 / self.power))
