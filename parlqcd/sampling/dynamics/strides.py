"""How far each step of a chain with a weight goes.

A field whose weight lies far above the guide rejects nearly all distant proposals, which have an ordinary
weight. It can only be left in small moves. So every few steps, one goes only a short way. Each keeps the
distribution, and so does their sequence.
"""

from dataclasses import replace
from math import ceil

from parlqcd.sampling.dynamics.hmc import Trajectory
from parlqcd.sampling.parameters import HmcParameters

#: Where estimates are half of the work, a short step in so many takes a tenth of it.
_EVERY = 6
#: Its length, over the tuned one or over 1, whichever is less.
_SHORT = 0.15


def is_short(step: int, given: HmcParameters) -> bool:
    """Whether this step's trajectory is cut short. What the input has given stays as it is."""
    return step % _EVERY == _EVERY - 1 and not (given.length or given.trajectories)


def stride(tuned: Trajectory, step: int, given: HmcParameters) -> Trajectory:
    """The trajectories of one step."""
    if not is_short(step, given):
        return tuned
    share = _SHORT / max(1, tuned.length)
    return replace(tuned, length=share * tuned.length, steps=ceil(share * tuned.steps), trajectories=1)
