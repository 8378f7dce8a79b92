"""Whole chains with rectangles, a clover term and other numbers of flavours."""

import json
from dataclasses import replace

import numpy as np
import pytest

from parlqcd.analysis.summary import summarize
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.algorithms import pair
from parlqcd.sampling.chain import Chain
from parlqcd.sampling.parameters import ActionParameters, ChainParameters, HmcParameters, ProjectionParameters
from parlqcd.sampling.tuned import Calibration, Tuned
from parlqcd.sampling.weights.product import ProductWeight
from tests import oracle
from tests.sampling.test_chain import SMALL, agrees, history_of

THREE = ActionParameters(1.75, 0.137, gauge="iwasaki", csw=1.7, flavours=3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "steps", "within"),
    [("quenched-iwasaki", 2000, 0.005), ("wilson-clover", 300, 0.006), ("four-wilson", 900, 0.006)],
)
def test_the_plaquette_is_that_of_other_codes(reference, name, steps, within):
    known = reference["improved"][name]
    action = ActionParameters(
        **{key: known[key] for key in ("gauge", "beta", "kappa", "csw", "flavours") if known[key]}
    )
    parameters = ChainParameters(action, thermalization=60, algorithm="hmc" if action.kappa else "quenched")
    summary = summarize(history_of(Chain(Lattice(known["size"], Communicator()), parameters), 60 + steps), 60)
    agrees(summary.plaquette, known["plaquette"], within)
    agrees(summary.exp_minus_dh, (1, 0), 0.15)


@pytest.mark.slow(ranks=2)
def test_the_same_weight_on_every_grid(comm):
    links, tuned = (
        oracle.random_links(SMALL, roughness=0.5),
        Tuned().but(centre=0.3, calibration=Calibration(0.01, 16, 1.0)),
    )
    projection = ProjectionParameters(1, factors=1, pilots=1, coarse_noises=0, tolerance=1e-8)

    def weight(lattice):
        parts = pair(Layout(lattice), links[lattice.block()], ChainParameters(THREE, projection), None)
        columns = ProductWeight(parts.factors, tuned)(parts.proposal.configuration(), 3).columns()
        return [columns[name] for name in ("log_weight", "phase", "ratio_up")]

    expected = weight(Lattice(SMALL, Communicator()))
    for lattice in oracle.lattices(SMALL, comm):
        np.testing.assert_allclose(weight(lattice), expected, rtol=1e-6, err_msg=str(lattice.grid))


def test_a_chain_rebuilt_at_every_step_continues_bit_for_bit():
    lattice, action = Lattice(SMALL, Communicator()), replace(THREE, kappa=0.12)
    parameters = ChainParameters(
        action,
        ProjectionParameters(1, estimator="noisy"),
        HmcParameters(hasenbusch=True, trajectories=1),
        thermalization=8,
    )
    expected, chain = history_of(Chain(lattice, parameters), 10), Chain(lattice, parameters)
    assert expected["gauge_accepted"][4:].any()
    for step in range(10):
        chain = Chain(lattice, parameters, chain.links(), json.loads(json.dumps(chain.state())))
        for name, values in history_of(chain, 1).items():
            np.testing.assert_array_equal(values[0], expected[name][step], err_msg=f"{name} at step {step}")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["four", "two"])
def test_the_staggered_plaquette_is_milcs(reference, name):
    known = reference["staggered"][name]
    action = ActionParameters(
        known["beta"], quarks="staggered", mass=known["mass"], flavours=known["flavours"]
    )
    chain = Chain(Lattice(known["size"], Communicator()), ChainParameters(action, thermalization=80), "cold")
    summary = summarize(history_of(chain, 80 + 800), 80)
    agrees(summary.plaquette, known["plaquette"], 0.008)
    agrees(summary.exp_minus_dh, (1, 0), 0.15)
