"""How often the chain of a window has gone from one end to the other."""

import numpy as np


def crossings(shares: np.ndarray, plaquettes: np.ndarray) -> int:
    """The passages between the ends, in either direction, from each B's share of a step as [step, B].

    A step is at an end if that B has an even share or more, and the plaquette has reached its mean there.
    The second condition keeps a chain that stays in one phase of matter from counting as one that travels.
    """
    if not len(shares):
        return 0
    ends = shares[:, [0, -1]].T
    first, last = ends @ plaquettes / np.maximum(ends.sum(axis=1), np.finfo(float).tiny)
    towards_last = np.sign(last - first) or 1.0
    beyond = towards_last * np.array([first - plaquettes, plaquettes - last]) >= 0
    at_first, at_last = beyond & (ends * shares.shape[1] >= 1)
    return int(np.count_nonzero(np.diff(at_last[at_first != at_last])))
