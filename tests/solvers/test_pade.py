import numpy as np
import pytest

from parlqcd.solvers.pade import Pade, order_for


def test_order_one_is_the_textbook_approximant():
    z = np.linspace(0.2, 5, 20)
    np.testing.assert_allclose(Pade(1, 0.5, 2)(z), 2 * (z - 1) / (z + 1), atol=1e-14)


@pytest.mark.parametrize(("lowest", "highest"), [(0.04, 2.3), (1e-4, 7.0), (0.5, 1.5)])
@pytest.mark.parametrize("error", [1e-4, 1e-8, 1e-11])
def test_the_stated_error_is_the_measured_one(lowest, highest, error):
    pade, z = Pade(order_for(error, lowest, highest), lowest, highest), np.geomspace(lowest, highest, 500)
    measured = abs(pade(z) - np.log(z)).max()
    assert measured < error
    assert measured == pytest.approx(pade.error, rel=0.3)
