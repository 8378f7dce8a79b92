"""What a trajectory costs, in iterations of a solver for Wilson quarks in double precision."""

from parlqcd.sampling.dynamics.hmc import Trajectory
from parlqcd.sampling.parameters import ChainParameters

#: Measured in single precision on 8³×4: a force of the quarks without its solves, one of the plaquettes with
#: a move of the links, what rectangles add to that, and what a stout step adds to the first.
_QUARK_FORCE, _GAUGE_FORCE, _RECTANGLES, _STOUT = 2.5, 2.5, 4.5, 8.0
#: What Python adds to each force of the quarks, in iterations times sites. It is 0.1 ms.
_OVERHEAD = 2500
#: The random numbers and the energies at the two ends take as long as so many forces of the quarks.
_ENDS = 4


def trajectory_work(
    chain: ChainParameters, volume: int, trajectory: Trajectory, iterations: int
) -> tuple[float, float]:
    """At the ends of one trajectory and along it, given the `iterations` of a step's trajectories."""
    action, forces = chain.action, 2 * trajectory.steps
    single = trajectory.is_single(chain, volume)
    solves = iterations / trajectory.trajectories * action.quark.iteration / 2
    gauge = 3 * trajectory.gauge_steps * (_GAUGE_FORCE + _RECTANGLES * bool(action.rectangle_coefficient))
    each = (_QUARK_FORCE + gauge + _STOUT * action.stout_steps) * (1 if single else 2) + _OVERHEAD / volume
    each += solves / (forces + _ENDS)
    return _ENDS * each, forces * each
