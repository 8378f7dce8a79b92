import numpy as np
import pytest

from parlqcd.gauge.field import natural_links
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.dynamics.determinants import Splitting
from parlqcd.sampling.dynamics.hmc import HybridMonteCarlo, Trajectory
from parlqcd.sampling.parameters import ActionParameters, ChainParameters, HmcParameters, SolverParameters
from tests import oracle

SIZE = (4, 4, 4, 4)
LINKS = oracle.random_links(SIZE, roughness=0.23)


WILSON, IMPROVED = (
    ActionParameters(5.2, 0.14),
    ActionParameters(1.9, 0.12, gauge="iwasaki", csw=1.5, flavours=3),
)


STOUT = ActionParameters(5.3, quarks="staggered", mass=0.2, mass_s=0.4, stout_steps=2, stout_rho=0.15)


def dynamics(lattice, integrator="omelyan2", action=WILSON, **solver):
    parameters = ChainParameters(
        action,
        hmc=HmcParameters(integrator=integrator),
        solver=SolverParameters(**{"precision": "double"} | solver),
    )
    hmc = HybridMonteCarlo(Layout(lattice), LINKS[lattice.block()], parameters)
    if action == IMPROVED:
        hmc.quarks[0].root.approximate(0.01, 1e-6)
        hmc.quarks[0].whole.splitting = Splitting(0.4, False, True)
    if action == STOUT:
        hmc.quarks[0].whole.splitting = Splitting(0.4)
        hmc.quarks[1].root.approximate(0.01, 1e-6)
    return hmc


@pytest.mark.parametrize(
    ("integrator", "action"),
    [("omelyan2", WILSON), ("omelyan4", WILSON), ("omelyan2", IMPROVED), ("omelyan2", STOUT)],
)
def test_reversibility(comm, integrator, action):
    hmc, trajectory = dynamics(Lattice(SIZE, comm), integrator, action), Trajectory(1.0, 2)
    start = hmc.configuration()
    hmc.run(start, trajectory, 0)
    assert abs(hmc.field.links - start.links).max() > 0.5
    hmc.field.momenta *= -1
    hmc.evolve(trajectory)
    np.testing.assert_allclose(hmc.field.links, start.links, rtol=0, atol=1e-11)


def test_reversibility_in_mixed_precision_is_far_within_the_solvers_tolerance():
    hmc = dynamics(Lattice(SIZE, Communicator()), action=IMPROVED, precision="mixed")
    start, trajectory = hmc.configuration(), Trajectory(1.0, 2)
    hmc.run(start, trajectory, 0)
    hmc.field.momenta *= -1
    hmc.evolve(trajectory)
    assert abs(hmc.field.links - start.links).max() < SolverParameters().force_tolerance / 10


@pytest.mark.parametrize(("integrator", "order"), [("omelyan2", 2), ("omelyan4", 4)])
def test_the_error_falls_with_the_order(integrator, order):
    hmc = dynamics(Lattice(SIZE, Communicator()), integrator, force_tolerance=1e-12)
    start, ends, delta_h = hmc.configuration(), [], []
    for steps in (4, 8, 16):
        delta_h.append(hmc.run(start, Trajectory(0.5, steps), 0))
        ends.append(hmc.field.links.copy())
    coarse, fine = (np.linalg.norm(change) for change in np.diff(ends, axis=0))
    assert coarse / fine == pytest.approx(2**order, rel=0.05)
    assert abs(delta_h[2]) < abs(delta_h[0]) / 2**order


@pytest.mark.parametrize(
    "action", [WILSON, *(pytest.param(one, marks=pytest.mark.slow(ranks=2)) for one in (IMPROVED, STOUT))]
)
def test_the_same_trajectory_on_every_grid(comm, action):
    def end(lattice):
        hmc = dynamics(lattice, action=action)
        return hmc.run(hmc.configuration(), Trajectory(0.5, 1), 5), natural_links(
            hmc.field.layout, hmc.field.links
        )

    delta_h, links = end(Lattice(SIZE, Communicator()))
    for lattice in oracle.lattices(SIZE, comm):
        split_delta_h, split_links = end(lattice)
        assert split_delta_h == pytest.approx(delta_h, abs=1e-9)
        np.testing.assert_allclose(split_links, links[lattice.block()], rtol=0, atol=1e-12)
