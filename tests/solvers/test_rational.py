import numpy as np
import pytest

from parlqcd.solvers.rational import inverse_root


@pytest.mark.parametrize("lowest", [0.5, 1e-4, 1e-12])
@pytest.mark.parametrize("error", [1e-3, 1e-12])
def test_the_error_is_below_its_bound_and_not_far_below(lowest, error):
    rational, x = inverse_root(lowest, 7.0, error), np.geomspace(lowest, 7.0, 5000)
    assert error / 1000 < np.abs(np.sqrt(x) * rational(x) - 1).max() < error
    poles = rational.scale + (rational.residues / (x[:, None] + rational.shifts)).sum(axis=1)
    np.testing.assert_allclose(poles, rational(x), rtol=1e-13)
