from collections import defaultdict

import numpy as np
import pytest

from parlqcd.lattice.random import Purpose
from parlqcd.sampling.parameters import ActionParameters, ChainParameters
from parlqcd.sampling.tuned import Schedule, Tuned
from parlqcd.sampling.tuning.trajectory_rule import TrajectoryRule
from parlqcd.sampling.tuning.tuner import Outcome


@pytest.mark.parametrize("thermalization", range(60, 160, 5))
def test_it_never_freezes_beyond_the_integrators_stability(thermalization):
    # Three steps accept 93%, from which the model expects 84% of two. They accept 32%.
    spreads, random = defaultdict(lambda: 0.1, {2: 2.0, 3: 0.17}), np.random.default_rng(1)
    rule = TrajectoryRule(ChainParameters(ActionParameters(5.2, 0.15)), 4**4, Schedule(thermalization, False))
    tuned, notes, tried = rule.begin(Tuned()), defaultdict(list), set()
    for step in range(thermalization):
        tried.add(tuned.proposal.trajectory.steps)
        spread = spreads[tuned.proposal.trajectory.steps]
        ratio = random.normal(-(spread**2) / 2, spread)
        tuned = rule.learn(Outcome(step, None, {Purpose.HMC_TEST: ratio}, {}, None), tuned, notes)
    assert 2 in tried
    assert tuned.proposal.trajectory.steps in (3, 4)
