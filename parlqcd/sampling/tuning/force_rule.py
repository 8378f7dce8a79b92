"""Finds how precise the forces must be: the tolerance of their solves, and the steps of the gauge force.

A trajectory is made again with the same random numbers and a far better force. What that changes in ΔH is the
effect of the force's error alone, so a few such probes measure it.
"""

from dataclasses import dataclass, replace
from math import ceil, floor, log10, sqrt
from statistics import median
from typing import Any, NamedTuple

from parlqcd.sampling.dynamics.hmc import SINGLE_TOLERANCE, Trajectory
from parlqcd.sampling.dynamics.integrator import schemes
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.sampling.proposals import HmcProposal
from parlqcd.sampling.tuned import Schedule, Tuned
from parlqcd.sampling.tuning.trajectory_rule import spread_at, wanted_acceptance
from parlqcd.sampling.tuning.tuner import Notes, Outcome, Rule, Table

#: What either error may be, over the whole spread of ΔH. It then takes 4% of the variance, and so costs 1%
#: more steps at second order. Halving the tolerance would cost 7% more iterations.
_SHARE = 0.2
#: The effect of the tolerance over its size, for each √site. It was 4 to 17 for Wilson, clover and staggered
#: quarks on 4⁴ to 8⁴.
_FIRST_EFFECT = 20
#: From here on, the effect grows faster than the tolerance does. The second is that of the action.
_LOOSEST, _TIGHTEST = 1e-3, 1e-10
#: Their median gives an effect to 50%, which changes the work by 5%.
_PROBES = 6
#: Beyond all trajectories of a step, so that a probe has random numbers of its own.
_REPEAT = 1000
#: The standard deviation of a Gaussian over the median of its modulus.
_MEDIAN_TO_SPREAD = 1.48


class Effects(NamedTuple):
    """The changes of ΔH in a probe, over the tolerance and over the gauge level's `_step_error`."""

    of_tolerance: float
    of_steps: float


_EFFECTS = Table("force_errors", Effects)


@dataclass(frozen=True)
class ForceRule(Rule):
    """It probes in the first half of the tuning, and leaves the second half to the step size."""

    proposal: HmcProposal
    chain: ChainParameters
    volume: int
    schedule: Schedule

    def begin(self, tuned: Tuned) -> Tuned:
        return self._with_effects(tuned, Effects(_FIRST_EFFECT * sqrt(self.volume), 0.0))

    def learn(self, outcome: Outcome, tuned: Tuned, notes: Notes) -> Tuned:
        given = self.chain
        is_open = given.dynamical_quarks and not (given.hmc.gauge_steps and given.solver.force_tolerance)
        if is_open and self.schedule.looks(outcome.step, _PROBES) and not self.schedule.forced(outcome.step):
            _EFFECTS.add(notes, self._probe(outcome, tuned))
        if len(probes := _EFFECTS.rows(notes)) < 2:
            return tuned
        return self._with_effects(
            tuned, Effects(*(_MEDIAN_TO_SPREAD * median(one) for one in zip(*probes, strict=True)))
        )

    def report(self, tuned: Tuned) -> dict[str, Any]:
        assert tuned.proposal.trajectory
        trajectory = tuned.proposal.trajectory.with_keys(self.chain)
        tolerance = {"solver.force_tolerance": trajectory.tolerance} if self.chain.dynamical_quarks else {}
        return {"hmc.gauge_steps": trajectory.gauge_steps} | tolerance

    def _probe(self, outcome: Outcome, tuned: Tuned) -> Effects:
        assert tuned.proposal.trajectory
        usual = tuned.proposal.trajectory
        self.proposal.configure(tuned, outcome.step)

        def delta_h(**changes: Any) -> float:
            trajectory = replace(usual.with_keys(self.chain), **changes)
            return self.proposal.hmc.run(outcome.configuration.links, trajectory, outcome.step, _REPEAT)

        found, by_tolerance, by_steps = delta_h(), 0.0, 0.0
        if not self.chain.solver.force_tolerance:
            # In double precision, so that the probe sees the errors of rounding too.
            by_tolerance = found - delta_h(tolerance=min(usual.tolerance, SINGLE_TOLERANCE * 5) / 10)
        if not self.chain.hmc.gauge_steps:
            by_steps = found - delta_h(gauge_steps=2 * usual.gauge_steps)
        return Effects(abs(by_tolerance) / usual.tolerance, abs(by_steps) / self._step_error(usual))

    def _step_error(self, trajectory: Trajectory) -> float:
        return (trajectory.length / trajectory.steps / trajectory.gauge_steps) ** self._order

    @property
    def _order(self) -> int:
        return schemes(self.chain.hmc.integrator)[1].order

    def _with_effects(self, tuned: Tuned, effects: Effects) -> Tuned:
        assert tuned.proposal.trajectory
        trajectory = tuned.proposal.trajectory
        allowed = _SHARE * spread_at(wanted_acceptance(self.chain, trajectory))
        # In quarter powers of ten, so that rounding errors do not change it.
        tolerance = 10 ** (
            floor(4 * log10(max(_TIGHTEST, allowed / max(effects.of_tolerance, allowed / _LOOSEST)))) / 4
        )
        error = effects.of_steps * self._step_error(replace(trajectory, gauge_steps=1))
        steps = max(1, min(ceil((error / allowed) ** (1 / self._order)), 2 * trajectory.gauge_steps))
        trajectory = replace(trajectory, tolerance=tolerance, gauge_steps=steps)
        return tuned.but(trajectory=trajectory.with_keys(self.chain))
