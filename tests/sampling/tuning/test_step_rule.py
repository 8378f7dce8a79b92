from dataclasses import replace

import numpy as np
import pytest

from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.random import Purpose
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.chain import Chain
from parlqcd.sampling.metropolis import Metropolis
from parlqcd.sampling.parameters import ActionParameters, ChainParameters, HmcParameters, ProjectionParameters
from parlqcd.sampling.tuning.cost_model import Move
from tests.sampling.test_chain import ACTION, SMALL, history_of

STAGGERED = ActionParameters(5.0, quarks="staggered", mass=0.2)


def thermalized(projection, action=ACTION, size=SMALL, **given):
    parameters = ChainParameters(action, projection, HmcParameters(**given), thermalization=50)
    chain = Chain(Lattice(size, Communicator()), parameters)
    history_of(chain, 50)
    return chain.tuned(), history_of(chain, 8)


def test_exact_determinants_are_taken_where_they_are_cheaper():
    tuned, history = thermalized(ProjectionParameters(1), STAGGERED)
    assert tuned["projection.estimator"] == "exact"
    assert "estimator.noises" not in tuned
    assert not history["estimator_iterations"].any()
    assert (history["modes"] == 3 * 2**3).all()


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"estimator": "noisy"}, {"variance": 0.3}])
def test_the_noisy_estimator_stays_if_the_input_asks_for_it(keys):
    tuned, history = thermalized(ProjectionParameters(1, **keys))
    assert (tuned["projection.estimator"], tuned["projection.joint"]) == ("noisy", True)
    assert tuned["projection.variance"] == keys.get("variance", tuned["projection.variance"])
    assert np.mean(history["estimator_iterations"] > 0) > 0.5


@pytest.mark.slow
def test_they_are_not_taken_on_a_larger_box_whose_steps_have_several_long_trajectories():
    tuned, history = thermalized(ProjectionParameters(1), size=(4, 4, 4, 4))
    assert tuned["projection.estimator"] == "noisy"
    assert tuned["hmc.length"] * tuned["hmc.trajectories"] > 2
    assert (history["modes"] < 6 * 4**3).all()


@pytest.mark.slow
def test_the_model_knows_how_much_a_short_move_gains_in_the_weight_s_test(monkeypatch):
    """If it expected more, the tuner would shorten the moves, blame the guide, and shorten them again."""
    accepts, log_ratios = Metropolis.accepts, []

    def noting(self, purpose, log_ratio, *more):
        log_ratios.extend([log_ratio] * (purpose == Purpose.GAUGE_TEST))
        return accepts(self, purpose, log_ratio, *more)

    def spread(move):
        given = HmcParameters(length=move.length, trajectories=move.trajectories)
        parameters = ChainParameters(STAGGERED, ProjectionParameters(1), given, thermalization=50)
        history_of(Chain(Lattice(SMALL, Communicator()), parameters), 550)
        return np.mean(np.abs(log_ratios[-500:]))

    monkeypatch.setattr(Metropolis, "accepts", noting)
    short, long = Move(0.15, 1), Move(1.5, 1)
    predicted = (short.renewal / long.renewal) ** 0.5
    assert 0.4 < spread(short) / spread(long) / predicted < 1.4


def test_given_trajectories_are_kept():
    tuned, _ = thermalized(ProjectionParameters(1), length=0.37, trajectories=5)
    assert (tuned["hmc.length"], tuned["hmc.trajectories"]) == (0.37, 5)


def test_without_a_guide_the_trajectory_shrinks_as_the_weight_gets_steeper():
    exact = ProjectionParameters(0, estimator="exact", guide=False)
    flat, steep = (thermalized(replace(exact, baryon_number=b))[0] for b in (0, 8))
    assert steep["hmc.length"] < 0.5 * flat["hmc.length"]
    assert steep["hmc.trajectories"] == flat["hmc.trajectories"] == 1
