from dataclasses import replace

import numpy as np
import pytest

from parlqcd.lattice.geometry import Lattice
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.chain import Chain
from parlqcd.sampling.parameters import ActionParameters, ChainParameters, HmcParameters
from tests.sampling.test_chain import SMALL, history_of

LIGHT = ActionParameters(1.8, 0.145, gauge="iwasaki", csw=1.605)
HEAVY = replace(LIGHT, kappa=0.08)


def tuned(action, size=SMALL, **given):
    parameters = ChainParameters(action, hmc=HmcParameters(**given), thermalization=24)
    chain = Chain(Lattice(size, Communicator()), parameters)
    history_of(chain, 24)
    return chain.tuned()


def test_light_quarks_are_split_and_heavy_ones_are_not():
    light, heavy = tuned(LIGHT, (4, 4, 4, 4)), tuned(HEAVY)
    assert light["hmc.hasenbusch"]
    assert 0.1 < light["hmc.mass_shift"] <= 0.4
    assert not heavy["hmc.hasenbusch"]
    assert "hmc.mass_shift" not in heavy


@pytest.mark.slow
def test_given_keys_rule():
    assert not tuned(LIGHT, (4, 4, 4, 4), hasenbusch=False)["hmc.hasenbusch"]
    assert tuned(HEAVY, hasenbusch=True)["hmc.mass_shift"] > 0
    assert tuned(HEAVY, mass_shift=0.77)["hmc.mass_shift"] == 0.77


def test_the_default_action_is_split_too():
    assert tuned(ActionParameters(4.8, 0.195), (4, 4, 4, 4))["hmc.hasenbusch"]


@pytest.mark.slow
def test_splitting_lowers_the_error_of_the_energy():
    def error(**given):
        parameters = ChainParameters(LIGHT, hmc=HmcParameters(steps=5, **given), thermalization=30)
        delta_h = history_of(Chain(Lattice((4, 4, 4, 4), Communicator()), parameters), 90)["delta_h"]
        return np.median(abs(delta_h[30:]))

    assert error() < 0.7 * error(hasenbusch=False)
