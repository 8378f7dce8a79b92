"""The noisy e^x, with allocations so poor that any of its corrections would show if it were missing."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from parlqcd.dirac.wilson.quark import WilsonQuark
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.parallel.communicator import Communicator
from parlqcd.trlog.estimator import Allocation, BoundaryPart, Estimator, PadePart
from parlqcd.trlog.factored_series import FactoredSeries
from parlqcd.trlog.harmonics import angles, harmonics_of
from parlqcd.trlog.modes.boundary import BoundaryMatrix
from parlqcd.trlog.modes.leading import BoundaryNoises, ModeSearch
from parlqcd.trlog.stochastic_series import LongSeries
from tests import oracle
from tests.trlog.test_noisy_trace import KAPPA, SIZE, loaded


def estimator_for(links):
    trace, quadrature = loaded(links, Communicator(), subtraction=False)
    matrix = BoundaryMatrix(trace.bilinears.layout, WilsonQuark(KAPPA), 1e-8, 1000)
    matrix.load(trace.links)
    modes = ModeSearch(matrix, Stream(1, Purpose.MODE_SEARCH)).modes
    estimator = Estimator(
        trace,
        BoundaryNoises({matrix.quark: matrix}, Communicator()),
        [replace(modes, guess=0 * modes.guess)],
        1,
    )
    # The coarse solve takes one Lanczos step, in single precision, and alone would be far off.
    fine, coarse = replace(quadrature, tolerance=1e-5), replace(quadrature, tolerance=1e3, single=True)
    boundary = BoundaryPart(1, 0.5 * 0.3 ** np.array([0, 0, 1, 2, 3, 4]))

    def estimate(series, pilot, noise, **changes):
        pade = replace(PadePart(1, 1, 1, fine, coarse, 0, 1.0), **changes)
        return estimator(Allocation(series, pade, boundary, np.zeros(0)), pilot, 2, noise)

    return estimate


@pytest.mark.slow
@pytest.mark.parametrize("noises", [0, 3], ids=["one level", "two levels"])
def test_the_mean_of_the_stochastic_exponential_is_the_determinant_ratio(noises):
    links = oracle.random_links(SIZE, roughness=0.6)  # |x| of order 1, as in a confined box
    estimate = estimator_for(links)
    pilot = harmonics_of(oracle.difference(links, KAPPA, angles(3)))[:1] + 0.1
    estimates = [estimate(FactoredSeries(1), pilot, i, coarse_noises=noises) for i in range(1000)]
    values = np.array([np.exp(e.real[0]) * e.real[1][1].real for e in estimates])
    expected, error = np.exp(oracle.difference(links, KAPPA, [np.pi])[0]), values.std() / np.sqrt(len(values))
    assert abs(values.mean() - expected) < 4 * error < 0.05 * expected


@pytest.mark.slow
def test_skipped_solves_short_runs_and_three_angles_leave_no_bias():
    links = oracle.random_links(SIZE, roughness=0.2)
    expected = harmonics_of(oracle.difference(links, KAPPA, angles(17)))[:3]
    estimate = partial(
        estimator_for(links), LongSeries(8), np.zeros(1), coarse_noises=1, fine_probability=0.5
    )
    for solved in (1, 0):
        found = np.array([estimate(i, harmonics=solved).harmonics[:3] for i in range(150)])
        errors = found.std(axis=0) / len(found) ** 0.5
        assert (abs(found.mean(axis=0) - expected) < 4 * errors).all()
        assert (4 * errors < [0.2, 0.3, 0.7] * abs(expected)).all()
    alone = np.mean([estimate(i, fine_probability=1e-9).harmonics[0] for i in range(10)])
    assert abs(alone - expected[0]) > 0.4 * abs(expected[0])
