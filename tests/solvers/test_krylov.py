import numpy as np
import pytest

from parlqcd.dirac.wilson.operator import WilsonOperator
from parlqcd.dirac.wilson.quark import WilsonQuark
from parlqcd.errors import NumericalError
from parlqcd.gauge.field import fold_links
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import EVEN, Layout
from parlqcd.solvers.cg import ConjugateGradient
from parlqcd.solvers.lanczos import Lanczos
from parlqcd.solvers.mixed import MixedSolver
from tests import oracle

SIZE, KAPPA, THETA = (2, 2, 2, 4), 0.16, 2.5
EVEN_SITES = oracle.parity_mask(SIZE[::-1], EVEN)
LINKS = oracle.random_links(SIZE, roughness=0.2)


@pytest.fixture(scope="module")
def matrix():
    k = oracle.dense_two_hops(LINKS, KAPPA, THETA)
    m = np.eye(len(k)) - k
    return m.conj().T @ m


@pytest.fixture
def operator(comm):
    operator = WilsonOperator(Layout(Lattice(SIZE, comm)), WilsonQuark(KAPPA), batch=3)
    operator.load(fold_links(operator.layout, LINKS[operator.layout.lattice.block()]), THETA)
    return operator


def folded(operator, columns):
    field = np.zeros((*SIZE[::-1], 3, 4, 3), complex)
    field[EVEN_SITES] = columns.reshape(-1, 4, 3, 3).transpose(0, 3, 1, 2)
    return operator.layout.fold(field[operator.layout.lattice.block()], EVEN, operator.vectors())


@pytest.fixture
def sources(matrix):
    return oracle.gaussian(4, len(matrix), 3) * [1, 0, 1e-3]


def test_multi_shift_cg_solves_every_system(operator, matrix, sources):
    shifts = [1e-3, 0.3, 7.0, 1e4]
    solver = ConjugateGradient(operator, 1000, shifts)
    solver.solve(folded(operator, sources), 1e-13)
    for shift, solution in zip([0, *shifts], solver.solutions, strict=True):
        expected = np.linalg.solve(matrix + shift * np.eye(len(matrix)), sources)
        np.testing.assert_allclose(solution, folded(operator, expected), rtol=0, atol=1e-11 / (1 + shift))


def test_a_solution_does_not_depend_on_its_batch_or_on_earlier_solves(operator, sources):
    solver = ConjugateGradient(operator, 1000)
    alone = solver.solve(folded(operator, sources * [1, 0, 0]), 1e-5)[:, 0].copy()
    np.testing.assert_array_equal(solver.solve(folded(operator, sources), 1e-5)[:, 0], alone)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-10])
def test_quadrature_meets_its_error_bound(operator, matrix, sources, tolerance):
    shifts, weights = np.array([0.01, 0.2, 5]), np.array([-0.5, -2, -30])
    spectrum, vectors = np.linalg.eigh(matrix)
    expected = (weights / (spectrum[:, None] + shifts)).sum(axis=1) @ abs(vectors.conj().T @ sources) ** 2
    lanczos = Lanczos(operator, 1000)
    values = lanczos.bilinears(folded(operator, sources), shifts, weights, spectrum[0] * 0.99, tolerance)
    np.testing.assert_allclose(values, expected, rtol=0, atol=tolerance)


def test_ritz_values_find_the_ends_of_the_spectrum(operator, matrix, sources):
    lanczos = Lanczos(operator, 1000)
    lanczos.bilinears(folded(operator, sources), np.zeros(1), np.ones(1), 0.01, 1e-10)
    np.testing.assert_allclose(lanczos.ritz_range(), np.linalg.eigvalsh(matrix)[[0, -1]], rtol=0.02)


def test_quadrature_notices_an_eigenvalue_below_its_range(operator, matrix, sources):
    lowest = 1.5 * np.linalg.eigvalsh(matrix)[0]
    values = Lanczos(operator, 1000).bilinears(
        folded(operator, sources), np.zeros(1), np.ones(1), lowest, 1e-12
    )
    assert np.isnan(values).tolist() == [True, False, True]


@pytest.mark.parametrize(("limit", "factor"), [(3, 1.0), (1000, np.nan)])
def test_an_unconverged_solve_is_an_error(operator, sources, limit, factor):
    source = folded(operator, sources) * factor
    with pytest.raises(NumericalError, match="did not converge"):
        ConjugateGradient(operator, limit).solve(source, 1e-10)
    with pytest.raises(NumericalError, match="did not converge"):
        Lanczos(operator, limit).bilinears(source, np.zeros(1), np.ones(1), 0.01, 1e-10)


def true_residual(operator, x, source):
    product, residual = operator.vectors(), source.copy()
    operator.run(operator.root(product, x))
    left = operator.run(operator.root(residual, product), -1.0, 1.0)
    return np.sqrt(left / operator.run(operator.products(source, source)))[0]


# On 4⁴ a vector of singles can hold two of doubles. At κ = ⅛ − 10⁻⁶, the free field with periodic quarks
# is too ill-conditioned for singles.
@pytest.mark.parametrize(
    ("size", "roughness", "kappa", "tolerance"),
    [((4, 4, 4, 4), 0.3, 0.15, 1e-12), (SIZE, 0.3, 0.15, 1e-7), (SIZE, 0, 0.125 - 1e-6, 1e-5)],
)
def test_mixed_precision_meets_the_tolerance_in_double(comm, size, roughness, kappa, tolerance):
    lattice = Lattice(size, comm)
    operator = WilsonOperator(Layout(lattice), WilsonQuark(kappa))
    operator.load(
        fold_links(operator.layout, oracle.random_links(size, 1, roughness)[lattice.block()]), np.pi
    )
    source = operator.layout.fold(
        oracle.gaussian(2, *size[::-1], 1, 4, 3)[lattice.block()], EVEN, operator.vectors()
    )
    x = MixedSolver(operator, 1000).solve(source, tolerance)
    assert true_residual(operator, x, source) < tolerance
    with pytest.raises(NumericalError, match="did not converge"):
        MixedSolver(operator, 2).solve(source, tolerance)
