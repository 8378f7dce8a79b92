"""A function of the plaquette in the weight: its force, and that no average sees it."""

from dataclasses import asdict, replace

import numpy as np
import pytest

from parlqcd.analysis import gamma
from parlqcd.inputs.input_file import read_settings
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.chain import Chain
from parlqcd.sampling.dynamics.hmc import HybridMonteCarlo, Trajectory
from parlqcd.sampling.lift import Lift, umbrella
from parlqcd.sampling.parameters import ActionParameters, ChainParameters
from tests import oracle
from tests.sampling.test_window import SIZE, TABLES


def test_the_slope_is_the_derivative_within_and_beyond_the_knots():
    lift = Lift(0.4, 0.01, [0, 2, 1, 3, 0.5])
    for plaquette in np.linspace(0.3712, 0.4712, 101):
        difference = (lift.value(plaquette + 1e-8) - lift.value(plaquette - 1e-8)) / 2e-8
        assert lift.slope(plaquette) == pytest.approx(difference, abs=1e-4)
    assert (lift.value(0.1), lift.value(0.9)) == (0, 0.5)


def test_an_umbrella_is_gaussian():
    for distance in (-19, -0.3, 0, 2.5):
        assert umbrella(0.5, 0.01).value(0.5 + 0.01 * distance) == pytest.approx(-(distance**2) / 2, abs=1e-9)


@pytest.mark.parametrize("tolerance", [1e-9, 1e-4], ids=["double", "single"])
def test_its_force_conserves_the_energy(comm, tolerance):
    lattice, parameters = Lattice((4, 4, 4, 4), comm), ChainParameters(ActionParameters(5.5, 0.05))
    hmc = HybridMonteCarlo(
        Layout(lattice), oracle.random_links(lattice.size, roughness=0.5)[lattice.block()], parameters
    )
    hmc.gauge.lift = lift = umbrella(before := hmc.gauge.plaquette(), 0.002)
    trajectory = replace(Trajectory(0.3, 30), tolerance=tolerance)
    assert abs(hmc.run(hmc.field.links.copy(), trajectory, 0)) < 0.05
    assert abs(lift.value(hmc.gauge.plaquette()) - lift.value(before)) > 1


@pytest.mark.slow
def test_the_averages_do_not_see_it(reference):
    keys = {"projection.estimator": "exact", "projection.up_to": 1, "run.thermalization": 50}
    lattice, parameters = Lattice(SIZE, Communicator()), read_settings(TABLES, keys).chain
    chain = Chain(lattice, parameters)
    for _ in range(50):
        chain.step()
    state, (value, error) = chain.state(), reference["ensembles"]["2x2x2x4"]["B1"]["plaquette"]
    state["tuner"]["tuned"]["lift"] = asdict(Lift(value - 0.03, 0.02, [0, 0, 1.4, 1.4]))
    chain = Chain(lattice, parameters, chain.links(), state)
    steps = [chain.step() for _ in range(1200)]
    assert chain.tuned()["window.mended"] == []
    plaquettes, phases = (np.array([one[name] for one in steps]) for name in ("plaquette", "window_phase"))
    right, lifted = (
        gamma.ratio(plaquettes * weights, weights)
        for weights in (phases[:, 1].real, phases[:, 1].real / np.abs(phases).sum(axis=1))
    )
    assert abs(right.value - value) < 4 * np.hypot(right.error, error) < lifted.value - value
