"""R_B of staggered quarks: whole determinants, and roots by their series in the fugacity."""

import flint
import numpy as np
import pytest

from parlqcd.dirac.staggered.quark import StaggeredQuark
from parlqcd.errors import NumericalError
from parlqcd.gauge.field import fold_links
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.parameters import ActionParameters, ChainParameters, ProjectionParameters
from parlqcd.sampling.snapshot import Snapshot
from parlqcd.sampling.tuned import Tuned
from parlqcd.sampling.weights.mean_projection import project_field
from parlqcd.sampling.weights.projection import BaryonProjection
from parlqcd.trlog.inverse_trace import InverseTrace
from tests import oracle
from tests.sampling.weights.test_dense_matter import over, project

SIZE, MASS = (4, 2, 2, 4), 0.1
LINKS = oracle.random_links(SIZE, roughness=0.25)


def staggered(flavours, **keys):
    return ActionParameters(0, quarks="staggered", mass=MASS, flavours=flavours, **keys)


def by_series(links, powers, baryons, terms=200):
    """R_B = Σ_k a_{3B+k} a_k* / |A(1)|², where A(z) = Π (1 + λz)^power = Σ a_n zⁿ, with 150 digits."""
    with flint.ctx.workprec(500):
        # The logarithm of A has the coefficients −(−1)^w Σ power·λ^w / w.
        modes = [
            (flint.acb(one), p) for mass, p in powers for one in StaggeredQuark(mass).reduced(links).modes()
        ]
        sums, a = [-sum(p * (-one) ** w for one, p in modes) for w in range(terms)], [flint.acb(1)]
        for n in range(1, terms):
            a.append(sum(sums[w] * a[n - w] for w in range(1, n + 1)) / n)
        total = sum(up * down.conjugate() for up, down in zip(a[3 * abs(baryons) :], a, strict=False))
        logarithm = complex((total / abs(sum(a)) ** 2).log())
    return logarithm.real, np.sign(baryons) * logarithm.imag


@pytest.mark.parametrize(
    ("action", "powers", "baryons"),
    [
        (staggered(4), [(MASS, 1)], 9),
        (staggered(1), [(MASS, 0.25)], 1),
        (staggered(2), [(MASS, 0.5)], -4),
        (staggered(6), [(MASS, 1.5)], 8),
        (staggered(2, mass_s=0.4), [(MASS, 0.5), (0.4, 0.25)], 3),
    ],
)
def test_the_exact_weight_is_that_of_the_series_also_beyond_a_branch_point(action, powers, baryons):
    found, beyond = (
        project(LINKS, b, 1, None, action, estimator="exact") for b in (baryons, abs(baryons) + 1)
    )
    assert over(vars(found), *by_series(LINKS, powers, baryons)) == pytest.approx(1, abs=1e-7)
    fugacity = np.exp((found.log_modulus - beyond.log_modulus) / 3)
    assert baryons == 1 or fugacity * abs(StaggeredQuark(MASS).reduced(LINKS).modes()).max() > 1


def test_a_root_is_right_at_every_baryon_number_or_is_refused_by_name():
    refused = 0
    for baryons in range(2, 25, 2):
        try:
            found = project(LINKS, baryons, 1, None, staggered(6), estimator="exact")
        except NumericalError as error:
            refused += "the root of the determinant" in str(error)
            continue
        ratio = over(vars(found), *by_series(LINKS, [(MASS, 1.5)], baryons, 120))
        assert abs(ratio - 1) < max(found.relative_error, 1e-6) < 1e-3
    assert 0 < refused < 8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("action", "baryons", "modes"),
    [
        (staggered(4), 1, False),
        pytest.param(staggered(8), 5, True, marks=pytest.mark.slow),
        (staggered(2, mass_s=0.4, stout_steps=1, stout_rho=0.1), 3, True),
    ],
    ids=["four", "eight", "stout 2 + 1"],
)
def test_the_noisy_weight_is_unbiased(action, baryons, modes):
    exact, found = (project(LINKS, baryons, 40, None, action, estimator=e) for e in ("exact", "noisy"))
    assert found.modes < exact.modes
    assert found.modes or not modes
    assert abs(over(vars(found), exact.log_modulus, exact.angle) - 1) < 4 * found.relative_error < 0.3


@pytest.mark.slow(ranks=2)
def test_the_same_estimate_on_every_grid(comm):
    chain = ChainParameters(staggered(2, stout_steps=1, stout_rho=0.1), ProjectionParameters(1, variance=1))
    whole = project_field(Lattice(SIZE, Communicator()), LINKS, chain, 1)
    assert whole.modes < 48
    for lattice in oracle.lattices(SIZE, comm)[:4]:
        split = project_field(lattice, LINKS[lattice.block()], chain, 1)
        assert over(vars(split), whole.log_modulus, whole.angle) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("flavours", [4, 2])
def test_the_condensate_is_projected_with_the_determinant(flavours):
    size, theta, noise = (2, 2, 2, 4), 2 * np.pi * np.arange(60) / 60, Stream(1, Purpose.MEASUREMENT)
    links, layout = oracle.random_links(size, roughness=0.3), Layout(Lattice(size, Communicator()))
    matrices = np.array([oracle.dense_staggered(links, MASS, t) for t in theta])
    inverses, even = np.linalg.inv(matrices), np.repeat(oracle.parity_mask(size[::-1], 0).ravel(), 3)
    # The estimator takes twice the even sites, and each time slice by itself.
    np.testing.assert_allclose(2 * inverses[:, even, even].sum(axis=1), np.einsum("tii->t", inverses))
    eta = (noise.z2(np.arange(32)[:, None], 3).ravel().view(complex) * even) * np.repeat(
        np.eye(4), 24, axis=1
    )
    bilinears = 2 * np.einsum("si,tij,sj->t", eta.conj(), inverses, eta)
    weights = np.linalg.det(matrices).real ** (flavours / 4) * np.exp(-3j * theta)

    chain = ChainParameters(staggered(flavours), ProjectionParameters(1, estimator="exact"))
    folded, trace = fold_links(layout, links), InverseTrace(layout, StaggeredQuark(MASS), 1000)
    estimate = BaryonProjection(layout, chain).on(Snapshot(folded, 0.0, 0j), Tuned().but(centre=0.0))(0)
    found = estimate.insert(lambda angles: trace.sample(folded, noise, angles)[None], 2)[0, 0]
    assert found == pytest.approx(np.mean(weights * bilinears) / abs(weights.mean()), rel=1e-5)
    assert found != pytest.approx(bilinears[0] * estimate.columns()["phase"], rel=0.01)
