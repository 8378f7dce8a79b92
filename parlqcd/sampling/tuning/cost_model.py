"""The processor time to a given error, for a chain with a weight. docs/tuning.md derives it.

    time ∝ (the work of a step) × (the steps between independent fields) / ⟨phase⟩².

Work is counted in iterations of a solver for Wilson quarks in double precision. Unlike a time, it is the
same in every run, so the chain stays a function of its seed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import erfc, exp, expm1, inf, sqrt
from typing import NamedTuple

from parlqcd.sampling.weights.noisy.work import Effort

#: The length at which a trajectory moves slow modes furthest for each unit of its length. On 4⁴ at β = 5.2
#: and κ = 0.158, the plaquette's mean square change over the time 12 is 2.7, 2.4, 2.0 and 1.3 × 10⁻⁴ with the
#: lengths 1, 2, 3 and 6. `Move.distance` gives these ratios within 10%.
_BEST_LENGTH = 1.3
#: The length that leaves 1/e of what the guide misses. The acceptances of short steps on 4⁴ give 0.26 to 0.4,
#: for Wilson and for staggered quarks.
_RENEWING_LENGTH = 0.3


class Move(NamedTuple):
    """So many `trajectories` of this `length`."""

    length: float
    trajectories: int

    @property
    def distance(self) -> float:
        """How far a slow mode gets, squared. It runs straight in a short trajectory, and diffuses in many."""
        return self.trajectories * self.length**2 / (1 + (self.length / _BEST_LENGTH) ** 2)

    @property
    def renewal(self) -> float:
        """1 less the correlation of what the guide misses, which is made of single links and so is fast."""
        return -expm1(-self.trajectories * (self.length / _RENEWING_LENGTH) ** 2)


class Mode(NamedTuple):
    """Its `share` of an observable's variance, and the `distance` at which its correlation is 1/e."""

    share: float
    distance: float

    def loss(self, move: Move) -> float:
        """1 less its correlation across a move."""
        return -expm1(-move.distance / self.distance)


def acceptance(variance: float) -> float:
    """Of a Metropolis test whose log ratio is Gaussian, with this variance."""
    return erfc(sqrt(variance / 8))


def ratio_variance(move: Move, noise: float, misfit: float, joint: bool) -> float:
    """That of the weight's test. Half of the variance of the complex `noise` is in ln |R̂|, at either end."""
    return noise * (1 if joint else move.renewal) + 2 * misfit * move.renewal


def solved(excess: Callable[[float], float], low: float, high: float) -> float:
    """Where a falling function passes zero between two positive bounds, or else the nearer bound."""
    for _ in range(20):
        middle = sqrt(low * high)
        low, high = (middle, high) if excess(middle) > 0 else (low, middle)
    return middle


@dataclass(frozen=True)
class CostModel:
    """What thermalization has measured."""

    #: The work of a trajectory: at its two ends, and for each unit of its length.
    ends: float
    rate: float
    #: The parts of the Polyakov loop that relax at different rates.
    modes: Sequence[Mode]
    #: The variance of ln(|R|/m) without noise.
    misfit: float
    joint: bool

    def time(self, move: Move, effort: Effort) -> float:
        """To a given error, up to a constant factor."""
        work = move.trajectories * (self.ends + self.rate * move.length) + effort.work
        work += 0 if self.joint else effort.further
        variance = ratio_variance(move, effort.variance, self.misfit, self.joint)
        if (accepted := acceptance(variance)) < 1e-100:
            return inf
        steps = sum(mode.share * (2 / (accepted * mode.loss(move)) - 1) for mode in self.modes)
        # Fields of a large weight are held longer than the mean acceptance says. With independent proposals
        # that costs about e^{variance/4}. The noise in the phase lowers ⟨phase⟩ by e^{−noise/4}.
        return work * steps * exp(variance / 4 + effort.variance / 2)

    def best(self, moves: Sequence[Move], efforts: Sequence[Effort]) -> tuple[Move, int]:
        """The move and the place in `efforts` that take the least time."""
        choices = ((move, place) for move in moves for place in range(len(efforts)))
        return min(choices, key=lambda choice: self.time(choice[0], efforts[choice[1]]))
