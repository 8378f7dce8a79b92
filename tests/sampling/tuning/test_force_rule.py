from dataclasses import replace

import numpy as np
import pytest

from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.chain import Chain
from parlqcd.sampling.parameters import ActionParameters, ChainParameters, HmcParameters, SolverParameters
from parlqcd.sampling.proposals import HmcProposal
from parlqcd.sampling.tuned import Tuned
from tests.sampling.test_chain import ACTION, SMALL, history_of
from tools.src.validate.reversibility import there_and_back

WILSON, STAGGERED = ActionParameters(5.2, 0.158), ActionParameters(5.0, quarks="staggered", mass=0.05)


def thermalized(parameters, size=(4, 4, 4, 4)):
    lattice = Lattice(size, Communicator())
    chain = Chain(lattice, replace(parameters, thermalization=60))
    history_of(chain, 60)
    tuned = Tuned.from_dict(chain.state()["tuner"]["tuned"])
    return HmcProposal(Layout(lattice), chain.links(), parameters), tuned


def effect(proposal, tuned, **better):
    """The root mean square of what a better force changes in ΔH."""
    proposal.configure(tuned, 100)
    links, both = (
        proposal.hmc.field.links.copy(),
        (tuned.proposal.trajectory, replace(tuned.proposal.trajectory, **better)),
    )
    delta_h = [[proposal.hmc.run(links, one, step) for one in both] for step in range(100, 116)]
    return np.sqrt(np.mean(np.diff(delta_h) ** 2))


@pytest.mark.slow
@pytest.mark.parametrize("action", [WILSON, STAGGERED], ids=["wilson", "staggered"])
def test_the_tolerance_is_as_loose_as_the_energy_allows_and_stays_reversible(action):
    proposal, tuned = thermalized(ChainParameters(action))
    # It aims at 0.1, from a few probes, and rounds the tolerance down.
    assert 0.01 < effect(proposal, tuned, tolerance=1e-9) < 0.3
    assert tuned.proposal.trajectory.tolerance > 1e-5
    # Now and then a link rounds to another single on the way back.
    links, energy = np.median([there_and_back(proposal, tuned, step) for step in range(200, 205)], axis=0)
    assert links < 1e-13
    assert energy < 1e-10


def test_a_stiff_gauge_action_gets_more_gauge_steps():
    parameters = ChainParameters(ActionParameters(60.0, 0.1), hmc=HmcParameters(steps=3))
    proposal, tuned = thermalized(parameters, SMALL)
    assert tuned.proposal.trajectory.gauge_steps > 1
    assert effect(proposal, tuned, gauge_steps=20) < 0.3


def test_given_keys_rule():
    given = HmcParameters(gauge_steps=3), SolverParameters(force_tolerance=2e-6)
    trajectory = thermalized(ChainParameters(ACTION, None, *given), SMALL)[1].proposal.trajectory
    assert (trajectory.gauge_steps, trajectory.tolerance) == (3, 2e-6)
