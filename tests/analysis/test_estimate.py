from math import nan

import pytest

from parlqcd.analysis.estimate import Estimate


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.54612, 0.00112, "0.5461(11)"),
        (0.54612, 0.000998, "0.5461(10)"),
        (-3.14159, 0.25, "-3.14(25)"),
        (12.34, 1.26, "12.3(1.3)"),
        (1234.4, 56.2, "1234(56)"),
        (-0.0001, 0.12, "0.00(12)"),
        (1.2341e-7, 5.6e-9, "1.234(56)e-7"),
        (2.5e30, 1.1e29, "2.50(11)e30"),
        (1.0, 0.0, "1(0)"),
        (0.5, nan, "0.5(?)"),
    ],
)
def test_prints_two_digits_of_the_error(value, error, text):
    assert str(Estimate(value, error)) == text
