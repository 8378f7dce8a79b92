import numpy as np
import pytest

from parlqcd.dirac.staggered.quark import StaggeredQuark
from parlqcd.dirac.wilson.operator import WilsonOperator
from parlqcd.dirac.wilson.quark import WilsonQuark
from parlqcd.errors import NumericalError
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.sampling.dynamics.actions import QuarkAction
from tests import oracle
from tests.sampling.dynamics.test_actions import TIGHT, check_force

SIZE, KAPPA, THETA = (2, 2, 2, 4), 0.15, 0.4
LINKS, OTHER = (oracle.random_links(SIZE, seed, roughness=0.25) for seed in (1, 2))
STREAM = Stream(1, Purpose.PSEUDOFERMION)


def action_on(comm, links, *approximation, csw=0.0, power=0.5):
    field = oracle.field_of(Lattice(SIZE, comm), links)
    action = QuarkAction(field, WilsonQuark(KAPPA, csw), power, THETA, TIGHT)
    action.root.approximate(*approximation)
    return field, action


def dense_normal_operator(links):
    m = oracle.dense_schur(links, KAPPA, 0.0, THETA)
    return m.conj().T @ m


# With the largest c_sw, A is not positive, and the spectrum reaches far above its usual bound.
@pytest.mark.parametrize("csw", [0.0, 1.7, 5.0])
def test_the_action_is_the_dense_inverse_root(comm, csw):
    field, action = action_on(comm, LINKS, 1e-3 if csw < 2 else 1e-7, 1e-9, csw=csw)
    assert action.refresh(STREAM) == pytest.approx(action.value(), abs=1e-9)
    lattice = field.layout.lattice
    phi = field.layout.unfold(action.root._phi[:, 0], 0, np.zeros((*lattice.shape, 4, 3), complex))
    phi = comm.broadcast(lattice.assemble(phi))[oracle.parity_mask(SIZE[::-1], 0)].ravel()
    field.links[...] = oracle.field_of(lattice, OTHER).links
    _, singular, rows = np.linalg.svd(oracle.dense_schur(OTHER, KAPPA, csw, THETA))
    spectrum, vectors = singular[::-1] ** 2, rows[::-1].conj().T
    odd = np.linalg.slogdet(oracle.clover(OTHER, KAPPA, csw)[oracle.parity_mask(SIZE[::-1], 1)])[1].sum()
    assert action.value() == pytest.approx(abs(vectors.conj().T @ phi) ** 2 @ spectrum**-0.5 - odd, abs=2e-8)
    assert spectrum[0] - 1e-13 < action.lowest_eigenvalue(STREAM) < spectrum[1]  # a Ritz value, so from above


@pytest.mark.parametrize(("csw", "power"), [(0.0, 0.5), (1.7, 0.5), (1.7, 1.5)])
def test_force_is_the_derivative_of_the_action(comm, monkeypatch, csw, power):
    monkeypatch.setattr(WilsonOperator, "spectral_bound", lambda self: self.quark.spectral_bound())
    # At this accuracy and with that bound, the action has the force's coarser approximation.
    check_force(comm, *action_on(comm, LINKS, 1e-3, 2 * 0.01 * 192**0.5, csw=csw, power=power))


def test_leaving_the_range_is_an_error(comm):
    least = np.linalg.eigvalsh(dense_normal_operator(LINKS))[0]
    _, action = action_on(comm, LINKS, 0.99 * least, 1e-9)
    assert action.refresh(STREAM) == pytest.approx(action.value(), abs=1e-9)
    action.root.approximate(1.01 * least, 1e-6)
    with pytest.raises(NumericalError, match=r"below the range.*rhmc\.lowest"):
        action.value()


@pytest.mark.parametrize("flavours", [1, 2, 3, 6])
def test_any_number_of_staggered_flavours_has_the_dense_action_and_its_force(comm, flavours):
    field, even = oracle.field_of(lattice := Lattice(SIZE, comm), LINKS), oracle.parity_mask(SIZE[::-1], 0)
    action = QuarkAction(field, StaggeredQuark(0.1), flavours / 4, THETA, TIGHT)
    action.root.approximate(1e-9, 1e-9)
    assert action.refresh(STREAM) == pytest.approx(action.value(), abs=1e-9)
    phi = field.layout.unfold(action.root._phi[:, 0, 0], 0, np.zeros((*lattice.shape, 3), complex))
    phi = (comm.broadcast(lattice.assemble(phi)) * even[..., None]).ravel()
    _, singular, rows = np.linalg.svd(oracle.dense_staggered(LINKS, 0.1, THETA))
    assert action.root.value() == pytest.approx(
        abs(rows @ phi) ** 2 @ singular ** (-(flavours % 4) / 2), abs=2e-9
    )
    action.root.approximate(1e-9, 2 * 0.01 * 48**0.5)
    check_force(comm, field, action)
