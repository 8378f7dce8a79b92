import numpy as np
import pytest
from scipy.linalg import expm

import parlqcd
from parlqcd.dirac.staggered.quark import StaggeredQuark
from parlqcd.dirac.wilson.quark import WilsonQuark
from parlqcd.gauge.action import GaugeAction, Stout
from parlqcd.gauge.dynamics import GaugeTerm
from parlqcd.gauge.field import natural_links
from parlqcd.gauge.observables import plaquette, polyakov_loop, rectangle
from parlqcd.gauge.stout import StoutField
from parlqcd.gauge.su3 import unitarize
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import EVEN, ODD
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.dynamics.actions import QuarkAction, SmearedAction
from parlqcd.sampling.dynamics.determinants import Splitting
from parlqcd.sampling.dynamics.guide import Guide, GuideAction
from parlqcd.sampling.parameters import SolverParameters
from tests import oracle

SIZE = (4, 4, 4, 4)
TIGHT = SolverParameters(1e-12, 1e-12)


def guide_action(field, offsets=(0.0,)):
    action = GuideAction(field)
    action.guide = Guide(quark_number=6, slope=12.0, spread=0.3, centre=5.0, blocking=-1.5, offsets=offsets)
    return action


def quark_action(field, csw=0.0, power=1.0, mass_shift=0.0, solver=TIGHT):
    action = QuarkAction(field, WilsonQuark(0.15, csw), power, 0.4, solver)
    action.whole.splitting = Splitting(mass_shift, bool(csw), bool(mass_shift))
    return action


def staggered_action(field, power=1.0, mass_shift=0.0):
    action = QuarkAction(field, StaggeredQuark(0.2), power, 0.4, TIGHT)
    action.whole.splitting = Splitting(mass_shift)
    return action


def stout_action(field, stout, *makers):
    smeared = StoutField(field, stout)
    return SmearedAction(smeared, [make(smeared.smeared) for make in makers])


IWASAKI = GaugeAction.of(1.9, -0.331)
ACTIONS = {
    "guide": guide_action,
    "window's guide": lambda field: guide_action(field, (0.0, 2.0, 5.0)),
    "plaquette": lambda field: GaugeTerm(field, GaugeAction(5.3)),
    "rectangle": lambda field: GaugeTerm(field, IWASAKI),
    "two flavours": quark_action,
    "clover": lambda field: quark_action(field, 1.7),
    "four split clover flavours": lambda field: quark_action(field, 1.7, 2.0, 0.3),
    "staggered": staggered_action,
    "eight split staggered flavours": lambda field: staggered_action(field, 2.0, 0.3),
    "stout staggered": lambda field: stout_action(field, Stout(3, 0.25), staggered_action, staggered_action),
    "stout clover": lambda field: stout_action(field, Stout(1, 0.1), lambda seen: quark_action(seen, 1.0)),
}


def momentum_matrices(field):
    stored = np.zeros((*field.layout.lattice.shape, 4, 4), complex)
    for parity in (EVEN, ODD):
        field.layout.unfold(field.momenta[parity].swapaxes(0, 1), parity, stored)
    a, b, c, d = np.moveaxis(stored, -1, 0)
    rows = [[1j * d.real, a, b], [-a.conj(), 1j * d.imag, c], [-b.conj(), -c.conj(), -1j * (d.real + d.imag)]]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


@pytest.mark.parametrize("step", [0.03, -0.2, 3.0])
def test_links_move_by_the_matrix_exponential(comm, step):
    field = oracle.field_of(Lattice(SIZE, comm), oracle.random_links(SIZE))
    field.refresh_momenta(Stream(1, Purpose.MOMENTA))
    expected = expm(step * momentum_matrices(field)) @ natural_links(field.layout, field.links)
    field.move(step)
    np.testing.assert_allclose(natural_links(field.layout, field.links), expected, atol=1e-13)


def test_momenta_have_half_a_unit_of_energy_in_each_generator(comm):
    size = (8, 8, 8, 8)
    field = oracle.field_of(Lattice(size, comm), oracle.random_links(size))
    field.refresh_momenta(Stream(1, Purpose.MOMENTA))
    pi, links = momentum_matrices(field).reshape(-1, 3, 3), 4 * 8**4
    assert field.kinetic_energy() == pytest.approx(comm.sum(np.sum(abs(pi) ** 2)), rel=1e-13)
    # ⟨π_ab π*_cd⟩ = ½(δ_ac δ_bd − δ_ab δ_cd / 3)
    unit = np.eye(3).ravel()
    covariance = comm.sum(pi.reshape(-1, 9).T @ pi.reshape(-1, 9).conj()) / links
    np.testing.assert_allclose(
        covariance, (np.eye(9) - np.outer(unit, unit) / 3) / 2, atol=4 * 0.5 / links**0.5
    )


@pytest.mark.parametrize("size", [SIZE, (2, 6, 4, 2)], ids=str)
def test_gauge_action_counts_the_plaquettes(comm, size):
    links = oracle.random_links(size)
    for lattice in oracle.lattices(size, comm)[:: 1 if size == SIZE else 3]:
        action, expected = (
            GaugeTerm(oracle.field_of(lattice, links), GaugeAction(5.3)),
            plaquette(lattice, links[lattice.block()]),
        )
        assert action.plaquette() == pytest.approx(expected, abs=1e-14)
        assert action.value() == pytest.approx(5.3 * 6 * lattice.volume * (1 - expected), rel=1e-13)


@pytest.mark.parametrize("size", [SIZE, (2, 4, 2, 2), (2, 2, 4, 6)], ids=str)
def test_the_guide_acts_on_the_polyakov_loop(comm, size):
    links = oracle.random_links(size, roughness=0.25)
    for lattice in oracle.lattices(size, comm):
        action = guide_action(oracle.field_of(lattice, links))
        expected = -action.guide.log_weight(polyakov_loop(lattice, links[lattice.block()]))
        assert action.value() == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("size", [SIZE, (2, 6, 4, 2)], ids=str)
def test_gauge_action_counts_the_rectangles(comm, size):
    lattice, links = Lattice(size, comm), oracle.random_links(size, roughness=0.2)
    action, own = GaugeTerm(oracle.field_of(lattice, links), IWASAKI), links[lattice.block()]
    expected = oracle.rectangle(links)
    assert [action.rectangle(), rectangle(lattice, own)] == pytest.approx([expected] * 2, abs=1e-14)
    density = 3.648 * 6 * (1 - plaquette(lattice, own)) - 0.331 * 12 * (1 - expected)
    assert action.value() == pytest.approx(1.9 * lattice.volume * density, rel=1e-13)


def test_the_iwasaki_action_is_that_of_openqcd(gauge_files):
    file = parlqcd.read_configuration(gauge_files / "ildg_cl2qcd_4x4x4x4")
    action = GaugeTerm(oracle.field_of(file.lattice, file.links), GaugeAction.of(1.0, -0.331))
    assert action.value() == pytest.approx(1751.7360169766, abs=1e-9)


@pytest.mark.parametrize("name", ["plaquette", "rectangle"])
def test_gauge_action_is_gauge_invariant(comm, name):
    lattice, links = Lattice(SIZE, comm), oracle.random_links(SIZE)
    rotated = oracle.transform(links, unitarize(oracle.gaussian(5, *SIZE, 3, 3)))
    values = [ACTIONS[name](oracle.field_of(lattice, u)).value() for u in (links, rotated)]
    assert values[0] == pytest.approx(values[1], rel=1e-13)


@pytest.mark.parametrize(("power", "mass_shift", "fields"), [(1.0, 0.0, 1), (1.0, 0.3, 2), (3.0, 0.3, 6)])
def test_pseudofermion_action_starts_as_a_gaussian_norm(comm, power, mass_shift, fields):
    field = oracle.field_of(Lattice(SIZE, comm), oracle.random_links(SIZE))
    action, components = quark_action(field, 0.0, power, mass_shift), fields * 12 * 4**4 // 2
    drawn = action.refresh(Stream(1, Purpose.PSEUDOFERMION))
    assert action.value() == pytest.approx(drawn, rel=1e-12)
    assert abs(drawn - components) < 4 * components**0.5
    assert len({one.phi.tobytes() for one in action.whole.pseudofermions}) == fields


def test_staggered_pseudofermions_are_drawn_with_the_dense_covariances():
    size, draws = (2, 2, 2, 2), 3000
    links = oracle.random_links(size, roughness=0.25)
    field = oracle.field_of(lattice := Lattice(size, Communicator()), links)
    action, even, found = staggered_action(field, 1.0, 0.5), oracle.parity_mask(lattice.shape, EVEN), []
    for step in range(draws):
        value = action.refresh(Stream(1, Purpose.PSEUDOFERMION, step))
        folded = (one.phi[:, 0, 0] for one in action.whole.pseudofermions)
        found.append(
            [field.layout.unfold(phi, EVEN, np.zeros((*even.shape, 3), complex))[even] for phi in folded]
        )
    m, rows = oracle.dense_staggered(links, 0.2, 0.4), np.repeat(even.ravel(), 3)
    light, vectors = np.linalg.eigh((m.conj().T @ m)[rows][:, rows])
    heavy, squares = light + 0.7**2 - 0.2**2, abs(np.reshape(found, (draws, 2, -1)) @ vectors.conj()) ** 2
    # The ratio's action lacks a constant, and its field is scaled by the difference of the squared masses.
    np.testing.assert_allclose(squares.mean(axis=0), [heavy, 0.45 * light / heavy], rtol=4 / draws**0.5)
    assert value == pytest.approx(np.sum(squares[-1] / [heavy, light]), rel=1e-11)


@pytest.mark.parametrize("precision", ["double", "mixed"])
def test_split_clover_flavours_have_the_dense_action(precision):
    size, solver = (2, 2, 2, 4), SolverParameters(1e-12, 1e-12, precision)
    links, other = (oracle.random_links(size, seed, roughness=0.25) for seed in (1, 2))
    field = oracle.field_of(lattice := Lattice(size, Communicator()), links)
    action = quark_action(field, 1.7, 1.0, 0.3, solver)
    assert action.refresh(Stream(1, Purpose.PSEUDOFERMION)) == pytest.approx(action.value(), abs=1e-9)
    field.links[...] = oracle.field_of(lattice, other).links
    heavy, light = (
        field.layout.unfold(one.phi[:, 0], EVEN, np.zeros((*lattice.shape, 4, 3), complex))[
            oracle.parity_mask(lattice.shape, EVEN)
        ].ravel()
        for one in action.whole.pseudofermions
    )
    m = oracle.dense_schur(other, 0.15, 1.7, 0.4)
    w = oracle.dense_schur(other, 0.15 * 0.7**0.5, 1.7 / 0.7**0.5, 0.4)
    expected = np.linalg.norm(np.linalg.solve(w.conj().T, heavy)) ** 2
    expected += np.linalg.norm(np.linalg.solve(m, w @ light)) ** 2
    expected -= 2 * (
        np.linalg.slogdet(oracle.dense_matrix(other, 0.15, 1.7, 0.4))[1] - np.linalg.slogdet(m)[1]
    )
    assert action.value() == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("size", [SIZE, (2, 2, 2, 4)], ids=str)
@pytest.mark.parametrize("name", ACTIONS)
def test_force_is_the_derivative_of_the_action(comm, name, size):
    field = oracle.field_of(Lattice(size, comm), oracle.random_links(size, roughness=0.25))
    check_force(comm, field, ACTIONS[name](field))


def check_force(comm, field, action):
    action.refresh(Stream(1, Purpose.PSEUDOFERMION))
    action.kick(1.0)
    force = momentum_matrices(field)
    field.refresh_momenta(Stream(1, Purpose.MOMENTA))
    # Energy is conserved if dS/dt = 2 Tr(π dπ/dt).
    expected = 2 * comm.sum(np.sum(momentum_matrices(field) * force.swapaxes(-1, -2)).real)
    start, h, values = field.links.copy(), 1e-3, {}
    for n in (-2, -1, 1, 2):
        field.links[...] = start
        field.move(n * h)
        values[n] = action.value()
    assert (8 * (values[1] - values[-1]) - values[2] + values[-2]) / (12 * h) == pytest.approx(
        expected, rel=1e-8
    )
