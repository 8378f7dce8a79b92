from functools import partial

import numpy as np
import pytest

from parlqcd.dirac.wilson.operator import WilsonOperator
from parlqcd.dirac.wilson.quark import WilsonQuark
from parlqcd.errors import NumericalError
from parlqcd.gauge.field import fold_links
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import EVEN, ODD, Layout
from parlqcd.parallel.communicator import Communicator
from parlqcd.solvers.shifted_bicgstab import ShiftedBiCGStab
from tests import oracle

SIZE, THETA = (2, 2, 2, 4), 2.5
LINKS = oracle.random_links(SIZE, roughness=0.2)
SOURCES, PROBES = oracle.gaussian(4, 192, 3) * [1, 0, 1e-3], oracle.gaussian(5, 192, 3)


def solver_for(comm, parity, max_iterations, kappa=0.13):
    layout = Layout(Lattice(SIZE, comm))
    operator, block = WilsonOperator(layout, WilsonQuark(kappa), batch=3), layout.lattice.block()
    operator.load(fold_links(layout, LINKS[block]), THETA)
    solver = ShiftedBiCGStab(operator, partial(operator.two_hops, parity=parity), kappa**2, max_iterations)
    for columns, out in ((SOURCES, solver.source), (PROBES, solver.probe)):
        field = np.zeros((*SIZE[::-1], 3, 4, 3), complex)
        field[oracle.parity_mask(SIZE[::-1], parity)] = columns.reshape(-1, 4, 3, 3).transpose(0, 3, 1, 2)
        layout.fold(field[block], parity, out)
    operator.adjoint_hop(solver.witness, solver.source, 1 - parity)
    operator.adjoint_hop(solver.witness, solver.witness, parity)
    return solver


# At the larger κ, 1 − K has eigenvalues on both sides of the imaginary axis.
@pytest.mark.parametrize(("parity", "kappa"), [(EVEN, 0.13), (ODD, 0.13), (EVEN, 0.2)])
def test_every_shift_equals_a_dense_solve(parity, kappa):
    z, h = np.array([1.3, 1.0, 7.0, 1e8]), oracle.dense_hopping(LINKS, THETA)
    sites = np.repeat(oracle.parity_mask(SIZE[::-1], parity).ravel(), 12)
    k = kappa**2 * (h @ h)[sites][:, sites]
    found = solver_for(Communicator(), parity, 400, kappa).solve(z, 1e-11)
    for shift, products in zip(z, found, strict=True):
        x = np.linalg.solve(shift * np.eye(len(k)) - k, SOURCES)
        expected = np.stack([np.sum(left.conj() * x, axis=0) for left in (SOURCES, PROBES)], axis=1)
        np.testing.assert_allclose(products, expected, rtol=1e-9)


def test_an_unconverged_solve_is_an_error(comm):
    with pytest.raises(NumericalError, match="BiCGStab did not converge: after 3 iterations"):
        solver_for(comm, EVEN, 3).solve(np.ones(1), 1e-12)


def test_a_tolerance_that_only_the_recursive_residual_meets_is_an_error(comm):
    with pytest.raises(NumericalError, match="true residual"):
        solver_for(comm, EVEN, 200).solve(np.ones(1), 1e-20)
