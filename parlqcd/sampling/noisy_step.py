"""The two Metropolis steps of noisy Monte Carlo (Lin, Liu and Sloan; Liu, hep-lat/0312027).

The chain's state is (U, ξ), where ξ is all the noise in an unbiased estimate R̂(U, ξ) of a weight R(U).
Given proposals that are in detailed balance with p(U), these steps sample p(U) P(ξ) |R̂(U, ξ)|.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, Self, TypeVar

from parlqcd.lattice.random import Purpose
from parlqcd.sampling.metropolis import Metropolis
from parlqcd.sampling.snapshot import Snapshot


class Estimate(Protocol):
    """A value of R̂."""

    @property
    def log_weight(self) -> float:
        """ln|R̂|."""

    def with_noise(self, noise: int) -> Self:
        """R̂ at the same U and another ξ."""


E = TypeVar("E", bound=Estimate)
E_co = TypeVar("E_co", bound=Estimate, covariant=True)


class Weight(Protocol[E_co]):
    """R̂ as a function of U and ξ alone. Random numbers are counter-based, so ξ is one integer."""

    @property
    def noisy(self) -> bool:
        """False if R̂ does not depend on ξ."""

    def __call__(self, configuration: Snapshot, noise: int) -> E_co:
        """R̂(U, ξ)."""


@dataclass(frozen=True)
class State(Generic[E]):
    """U, ξ and R̂(U, ξ)."""

    configuration: Snapshot
    noise: int
    estimate: E


def noisy_step(
    state: State[E],
    proposal: Snapshot | None,
    weight: Weight[E],
    metropolis: Metropolis,
    settled: Callable[[Snapshot], None] = lambda _: None,
) -> State[E]:
    """One step. `proposal` is None if it has failed its own test, as HMC's can.

    `settled` is told the step's U as soon as that is known, so that the next proposal can begin.
    """
    # The gauge step: a new U at the same ξ.
    if proposal is not None:
        trial = weight(proposal, state.noise)
        if metropolis.accepts(Purpose.GAUGE_TEST, trial.log_weight - state.estimate.log_weight):
            state = State(proposal, state.noise, trial)
    settled(state.configuration)

    # The noise step: a fresh ξ at the same U.
    if weight.noisy:
        fresh = metropolis.step + 1
        trial = state.estimate.with_noise(fresh)
        if metropolis.accepts(Purpose.NOISE_TEST, trial.log_weight - state.estimate.log_weight):
            state = State(state.configuration, fresh, trial)
    return state


def joint_step(
    state: State[E],
    proposal: Snapshot | None,
    weight: Weight[E],
    metropolis: Metropolis,
    settled: Callable[[Snapshot], None] = lambda _: None,
) -> State[E]:
    """Both steps in one: a new U with a fresh ξ. It needs one estimate, but the noise is in its test."""
    fresh = metropolis.step + 1
    if proposal is None:
        configuration, trial = state.configuration, state.estimate.with_noise(fresh)
    else:
        configuration, trial = proposal, weight(proposal, fresh)
    if metropolis.accepts(Purpose.GAUGE_TEST, trial.log_weight - state.estimate.log_weight):
        state = State(configuration, fresh, trial)
    settled(state.configuration)
    return state
