"""The equation of state, against models whose grand-canonical sum is known."""

import numpy as np
import pytest
from scipy.special import iv

from parlqcd.analysis.curves import Study
from parlqcd.analysis.curves.equation_of_state import RESULTS, EquationOfState
from parlqcd.analysis.curves.json_fields import fields_of
from parlqcd.analysis.curves.maxwell import clearest_fall, coexistence
from parlqcd.report.figures.curves import study_sheet
from parlqcd.report.tables.curves import as_text
from tests.analysis.test_slopes import curve
from tests.analysis.two_phases import SLOPES, curve_of, history_of, walks


def state(z, mus, error=1e-3, unit=1.0):
    slopes = -np.diff(np.log(z))
    return EquationOfState(mus, slopes, np.full(len(slopes), error), np.eye(len(slopes)), unit)


def free_gas(mu, a):
    """ln Z = 2a cosh(μ/T) has Z_B = I_B(2a)."""
    return 2 * a * np.array([np.cosh(mu) - 1, np.sinh(mu), np.cosh(mu), np.sinh(mu), np.cosh(mu)])


@pytest.mark.parametrize(("a", "mu"), [(0.3, 0), (0.3, 1), (0.3, -1.5), (1e-20, 45)])
def test_a_free_gas_has_its_pressure_and_cumulants(a, mu):
    (row,) = state(iv(np.arange(13), 2 * a), [mu], unit=8).rows
    assert [row[name].value for name in RESULTS] == pytest.approx(8 * free_gas(mu, a), rel=2e-3)


def test_only_what_the_window_reaches_is_given():
    mus = np.linspace(0, 4, 41)
    rows = state(iv(np.arange(7), 0.6), mus, error=0.01).rows
    reach = [sum(name in row for row in rows) for name in RESULTS]
    assert 30 > reach[0] > reach[1] > reach[-1] > 0
    for mu, row in zip(mus, rows, strict=True):
        for name, expected in zip(RESULTS, free_gas(mu, 0.3), strict=True):
            assert name not in row or abs(row[name].value - expected) <= 0.6 * row[name].error


def test_the_errors_are_the_scatter_of_the_results():
    rng, exact = np.random.default_rng(1), state(iv(np.arange(9), 0.6), [1.0], error=0.05)
    logs = -np.cumsum(exact.slopes + rng.normal(0, 0.05, (4000, 8)), axis=1)
    baryons = np.arange(1, 9)
    densities = 2 * np.exp(logs) @ (baryons * np.sinh(baryons)) / (1 + 2 * np.exp(logs) @ np.cosh(baryons))
    assert exact.rows[0]["density"].error == pytest.approx(densities.std(), rel=0.13)


def two_gases(count, dilute=0.05, dense=0.3, odds=0.0025):
    """Z = e^{2a cosh μ} + c e^{2b cosh μ} vanishes where 2(b − a) cosh μ + ln c is an odd multiple of iπ."""
    z = iv(np.arange(count), 2 * dilute) + odds * iv(np.arange(count), 2 * dense)
    return z, np.arccosh((1j * np.pi * np.arange(1, 40, 2) - np.log(odds)) / (2 * (dense - dilute)))


def test_the_lee_yang_zeros_of_two_phases_and_no_others():
    z, expected = two_gases(27)
    found = state(z, [0], error=1e-4).zeros
    assert found
    assert complex(found[0].real.value, found[0].imaginary.value) == pytest.approx(expected[0], abs=1e-3)
    for real, imaginary in found:
        assert (
            abs(expected - complex(real.value, imaginary.value)).min()
            < 3 * np.hypot(real.error, imaginary.error) + 1e-3
        )


@pytest.mark.parametrize("count", [2, 3, 5, 8, 12])
def test_a_free_gas_has_no_zeros_although_its_cut_sum_has(count):
    assert state(iv(np.arange(count), 0.6), [0], error=0.02).zeros == []


def test_the_barrier_is_the_area_of_one_lobe():
    position = np.linspace(-0.5, 4.5, 201)
    mu, error = 3 + 0.4 * np.sin(np.pi * position / 2), np.full(201, 1e-4)
    found = coexistence(position, mu, error, clearest_fall(position, mu, error))
    assert found.barrier.value == pytest.approx(0.4 * 4 / np.pi, rel=1e-3)


def test_a_curve_reports_them():
    found = curve_of(history_of(walks(1, 40_000, stride=0.03)[0]), mus=[1.0, 5.0])
    fields = fields_of(found)
    near, far = fields["equation_of_state"]
    z, baryons = np.exp(-SLOPES.cumsum()), np.arange(1, 8)
    expected = 2 * z @ (baryons * np.sinh(baryons)) / (1 + 2 * z @ np.cosh(baryons))
    assert abs(near["density"]["value"] - expected) < 4 * near["density"]["error"] < 0.03
    assert far == {"mu": 5.0} | {name: {"value": None, "error": None} for name in RESULTS}
    barrier, tension = (fields["maxwell"][name]["value"] for name in ("barrier", "interface_tension"))
    assert tension == pytest.approx(barrier / 2)
    assert "withheld where B > 7 would matter" in as_text(Study("", [found]))
    ((drawn, *_),) = study_sheet(Study("", [found])).figure("pressure").axes[0].containers
    assert list(drawn.get_ydata()) == [near["pressure"]["value"]]


def test_a_curve_that_lacks_the_empty_box_says_so():
    late = curve([3, 4])
    late = type(late)("", late.physics, late.points, [1.0])
    assert late.warnings[0].startswith("no equation of state")
