import numpy as np
import pytest

from parlqcd.dirac.quark import Quark
from parlqcd.errors import NumericalError
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.sampling.dynamics.one_flavour import OneFlavourAction
from tests import oracle
from tests.sampling.dynamics.test_actions import TIGHT, check_force

SIZE, KAPPA, THETA = (2, 2, 2, 4), 0.15, 0.4
LINKS, OTHER = (oracle.random_links(SIZE, seed, roughness=0.25) for seed in (1, 2))
STREAM = Stream(1, Purpose.PSEUDOFERMION)


def action_on(comm, links, *approximation):
    field = oracle.field_of(Lattice(SIZE, comm), links)
    action = OneFlavourAction(field, Quark(KAPPA), THETA, TIGHT)
    action.approximate(*approximation)
    return field, action


def dense_normal_operator(links):
    m = np.eye(192) - oracle.dense_two_hops(links, KAPPA, THETA)
    return m.conj().T @ m


def test_the_action_is_the_dense_inverse_root(comm):
    field, action = action_on(comm, LINKS, 1e-3, 1e-8)
    assert action.refresh(STREAM) == pytest.approx(action.value(), abs=1e-9)
    lattice = field.layout.lattice
    phi = field.layout.unfold(action._phi[:, 0], 0, np.zeros((*lattice.shape, 4, 3), complex))
    phi = comm.broadcast(lattice.assemble(phi))[oracle.parity_mask(SIZE[::-1], 0)].ravel()
    field.links[...] = oracle.field_of(lattice, OTHER).links
    spectrum, vectors = np.linalg.eigh(dense_normal_operator(OTHER))
    assert action.value() == pytest.approx(abs(vectors.conj().T @ phi) ** 2 @ spectrum**-0.5, abs=2e-8)
    assert spectrum[0] < action.lowest_eigenvalue(STREAM) < spectrum[1]  # a Ritz value, so from above


def test_force_is_the_derivative_of_the_action(comm):
    # At this accuracy the action has the force's coarser approximation.
    check_force(comm, *action_on(comm, LINKS, 1e-3, 0.01 * 192**0.5))


def test_leaving_the_range_is_an_error(comm):
    least = np.linalg.eigvalsh(dense_normal_operator(LINKS))[0]
    _, action = action_on(comm, LINKS, 0.99 * least, 1e-6)
    assert action.refresh(STREAM) == pytest.approx(action.value(), abs=1e-9)
    action.approximate(1.01 * least, 1e-6)
    with pytest.raises(NumericalError, match=r"below the range.*rhmc\.lowest"):
        action.value()
