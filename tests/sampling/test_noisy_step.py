"""The two Metropolis steps on a model with three states, whose distribution is known."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from parlqcd.analysis.summary import summarize
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.metropolis import Metropolis
from parlqcd.sampling.noisy_step import State, joint_step, noisy_step

STEPS = 12_000
WEIGHTS, SPREADS = np.array([1.0, 0.3, 2.0]), np.array([0.1, 2.0, 0.5])


class ModelWeight:
    """Unbiased, and often negative in the middle state."""

    noisy = True
    noises = np.random.default_rng(1).normal(size=STEPS + 1)

    def __call__(self, configuration, noise):
        value = WEIGHTS[configuration] + SPREADS[configuration] * self.noises[noise]
        return SimpleNamespace(
            log_weight=np.log(abs(value)), sign=np.sign(value), with_noise=partial(self, configuration)
        )


@pytest.mark.parametrize("advance", [noisy_step, joint_step])
def test_signed_averages_follow_the_mean_weight(advance):
    weight, proposals = ModelWeight(), np.random.default_rng(2).integers(3, size=STEPS)
    state, rows = State(0, 0, weight(0, 0)), []
    for step, proposal in enumerate(proposals):
        state = advance(state, proposal, weight, Metropolis(Communicator(), 1, step))
        rows.append((state.configuration, state.estimate.sign))
    visited, sign = np.array(rows).T
    ones = np.ones(STEPS)
    history = dict.fromkeys(("polyakov", "hmc_accepted", "gauge_accepted", "seconds", "ratio_up"), ones)
    history |= dict.fromkeys(("delta_h", "floor", "floor_up"), 0 * ones) | {"phase": sign}
    for which, expected in enumerate(WEIGHTS / WEIGHTS.sum()):
        share = summarize(history | {"plaquette": 1.0 * (visited == which)}, 0).plaquette
        assert abs(share.value - expected) < 4 * share.error < 0.06
