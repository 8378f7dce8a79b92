"""How far each step of a chain with a weight goes.

A field whose weight lies far above the guide rejects nearly all distant proposals, which have an ordinary
weight. It can only be left in small moves. So the steps take turns in going far and near. Each keeps the
distribution, and so does their sequence.
"""

from math import ceil

from parlqcd.sampling.dynamics.hmc import Trajectory
from parlqcd.sampling.parameters import HmcParameters

#: The number of trajectories in turn, over the tuned one. 0 stands for one trajectory that is cut short.
_TURNS = 1.5, 0.5, 1.5, 0
_SHORT = 0.15


def is_short(step: int, given: HmcParameters) -> bool:
    """Whether this step's trajectory is cut short."""
    return not (_TURNS[step % len(_TURNS)] or given.length or given.trajectories)


def stride(tuned: Trajectory, step: int, given: HmcParameters) -> Trajectory:
    """The trajectories of one step. What the input has given stays as it is."""
    if is_short(step, given):
        return Trajectory(_SHORT * tuned.length, ceil(_SHORT * tuned.steps))
    repeats = given.trajectories or max(1, int(_TURNS[step % len(_TURNS)] * tuned.trajectories))
    return Trajectory(tuned.length, tuned.steps, repeats)
