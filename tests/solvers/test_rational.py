import numpy as np
import pytest

from parlqcd.solvers.rational import inverse_power


@pytest.mark.parametrize("power", [0.25, 0.5, 0.75, 0.875])
@pytest.mark.parametrize(
    ("lowest", "highest", "error"),
    [(0.5, 1.2, 1e-3), (1e-4, 8, 1e-6), (2.5e-3, 16, 1e-12), (1e-12, 16, 1e-10)],
)
def test_the_error_is_met_with_positive_poles_and_nearly_zolotarevs_degree(power, lowest, highest, error):
    found, x = inverse_power(power, lowest, highest, error), np.geomspace(lowest, highest, 30_001)
    assert np.abs(x**power * found(x) - 1).max() <= 1.01 * error
    assert min(found.residues.min(), found.shifts.min()) > 0
    # The best approximation of 1/√x with n poles has the error 4 exp(−2π²n / ln(16 highest/lowest)).
    assert len(found.shifts) <= 1 + np.log(4 / error) * np.log(16 * highest / lowest) / (2 * np.pi**2)
