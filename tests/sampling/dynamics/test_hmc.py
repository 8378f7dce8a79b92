import numpy as np
import pytest

from parlqcd.gauge.field import natural_links
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.dynamics.determinants import Splitting
from parlqcd.sampling.dynamics.hmc import SINGLE_TOLERANCE, HybridMonteCarlo, Trajectory
from parlqcd.sampling.dynamics.integrator import SCHEMES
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
    [*((name, WILSON) for name in SCHEMES), (None, IMPROVED), (None, STOUT)],
)
def test_reversibility(comm, integrator, action):
    hmc, trajectory = dynamics(Lattice(SIZE, comm), integrator, action), Trajectory(1.0, 2, reflections=True)
    start = hmc.configuration()
    hmc.run(start.links, trajectory, 0)
    assert abs(hmc.field.links - start.links).max() > 0.5
    hmc.field.momenta *= -1
    hmc.evolve(trajectory)
    np.testing.assert_allclose(hmc.field.links, start.links, rtol=0, atol=1e-11)


def test_reversibility_in_mixed_precision_is_far_within_the_solvers_tolerance():
    hmc = dynamics(Lattice(SIZE, Communicator()), action=IMPROVED, precision="mixed")
    start, trajectory = hmc.configuration(), Trajectory(1.0, 2)
    hmc.run(start.links, trajectory, 0)
    hmc.field.momenta *= -1
    hmc.evolve(trajectory)
    assert abs(hmc.field.links - start.links).max() < trajectory.tolerance / 10


@pytest.mark.parametrize(
    "action", [WILSON, *(pytest.param(one, marks=pytest.mark.slow(ranks=2)) for one in (IMPROVED, STOUT))]
)
def test_forces_in_single_precision_follow_those_in_double_and_are_reversible(comm, action):
    trajectory, ends = Trajectory(0.5, 2, 1, 1, SINGLE_TOLERANCE), []
    for precision in ("double", "mixed"):
        hmc = dynamics(Lattice(SIZE, comm), None, action, precision=precision)
        start = hmc.configuration()
        ends.append((hmc.run(start.links, trajectory, 0), hmc.field.links.copy()))
    (delta_h, links), (single_delta_h, single_links) = ends
    assert single_delta_h == pytest.approx(delta_h, abs=0.005)
    assert 1e-9 < abs(single_links - links).max() < 1e-4
    hmc.field.momenta *= -1
    hmc.evolve(trajectory)
    assert abs(hmc.field.links - start.links).max() < SINGLE_TOLERANCE


@pytest.mark.parametrize(("integrator", "order"), [("omelyan2", 2), ("omelyan4", 4), ("force-gradient", 4)])
def test_the_error_falls_with_the_order(integrator, order):
    hmc = dynamics(Lattice(SIZE, Communicator()), integrator)
    start, ends, delta_h = hmc.configuration(), [], []
    for steps in (4, 8, 16):
        delta_h.append(hmc.run(start.links, Trajectory(0.5, steps, tolerance=1e-12), 0))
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
        return hmc.run(
            hmc.configuration().links, Trajectory(0.5, 2, 1, 1, reflections=True), 5
        ), natural_links(hmc.field.layout, hmc.field.links)

    delta_h, links = end(Lattice(SIZE, Communicator()))
    for lattice in oracle.lattices(SIZE, comm):
        split_delta_h, split_links = end(lattice)
        assert split_delta_h == pytest.approx(delta_h, abs=1e-9)
        np.testing.assert_allclose(split_links, links[lattice.block()], rtol=0, atol=1e-12)


def test_a_reflection_keeps_the_distribution_of_the_momenta_if_its_jacobian_counts():
    field = oracle.field_of(Lattice((2,) * 4, Communicator()), oracle.random_links((2,) * 4))
    rows = []
    for step in range(2000):
        field.refresh_momenta(Stream(1, Purpose.MOMENTA, step))
        before, log_jacobian = field.kinetic_energy(), field.reflect_energy()
        rows.append((before, field.kinetic_energy(), log_jacobian))
    before, after, log_jacobian = np.transpose(rows)
    assert np.corrcoef(before, after)[0, 1] < -0.99
    # For any f, ⟨f(after) e^{−ΔH}⟩ = ⟨f⟩, and K has the mean 256 and the variance 256.
    for values, mean in ((1, 1), (after, 256), ((after - 256) ** 2, 256)):
        weighted = values * np.exp(before - after + log_jacobian)
        assert abs(weighted.mean() - mean) < 4 * weighted.std() / 2000**0.5 < 0.15 * mean
