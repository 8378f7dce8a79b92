"""Scans whose μ_B/T are known."""

import json

import numpy as np
import pytest
from matplotlib.colors import to_rgb

from parlqcd.analysis.curves import Curve, Point, Study, Trust, marks_of, maxwell
from parlqcd.analysis.curves.json_fields import fields_of
from parlqcd.analysis.replicas import Replica, merge
from parlqcd.analysis.slopes import correlation
from parlqcd.report.csv_files import study_csv
from parlqcd.report.figures.curves import study_sheet
from parlqcd.report.tables.curves import curve_tables
from tests.analysis.histories import scan_history

STEPS = 600
STUCK = {"gauge_accepted": np.arange(STEPS) < 500}
FROZEN = {"gauge_accepted": np.zeros(STEPS, bool)}
SILENT = {"phase": (-1.0 + 0j) ** np.arange(STEPS)}


def rising(b):
    return 0.5 * (b + 0.5)


def s_shape(b):
    return 5 + np.diff([(n - 2) ** 2 * (n - 8) ** 2 / 200 for n in (b, b + 1)])[0]


def curve(baryon_numbers, mu=rising, changes=None, seed=0, replicas=1, label="", **options):
    points = []
    for b in baryon_numbers:
        runs = []
        for own in 1000 * seed + 10 * (b + 20) + np.arange(replicas):
            history = scan_history(STEPS, own, mu(b), mu(b - 1), **options)
            change = (changes or {}).get(b, {}) if not runs else {}
            runs.append(
                Replica(str(own), own, history | (change(history) if callable(change) else change), 0)
            )
        points.append(Point(b, runs, merge(runs)))
    return Curve(label, {"lattice.size": (4, 4, 4, 4), "action.beta": 5.2}, points)


def chains(found):
    return {b: [side.chain for side in slope.used] for b, slope in found.slopes.items()}


def shifted(by):
    return lambda history: {"ratio_up": history["ratio_up"] * np.exp(-by)}


@pytest.mark.slow
def test_errors_and_correlations_are_those_of_many_scans():
    scans = [curve([0, 1, 2, 4], seed=seed) for seed in range(150)]
    values, errors = np.array([scan.polygon()[1:] for scan in scans]).swapaxes(0, 1)
    pulls, allowed = (values - rising(np.arange(5))) / errors, 4 / np.sqrt(len(scans))
    np.testing.assert_allclose(pulls.mean(axis=0), 0, atol=allowed)
    np.testing.assert_allclose(pulls.std(axis=0), 1, atol=allowed / np.sqrt(2))
    np.testing.assert_allclose(errors.mean(axis=0)[:2] / errors[:, 2:].mean(), np.sqrt(0.5), rtol=0.05)
    claimed = np.mean(
        [correlation([slope.parts for slope in scan.slopes.values()]) for scan in scans], axis=0
    )
    np.testing.assert_allclose(np.diag(claimed, 1), [0.4, 0.8 * np.sqrt(0.5), 0, 0.8], atol=0.03)
    np.testing.assert_allclose(np.corrcoef(values.T), claimed, atol=allowed)


def test_gaps_negative_numbers_and_replicas():
    found = curve([-2, -1, 0, 1, 4], replicas=2)
    assert chains(found) == {-3: [-2], -2: [-2, -1], -1: [-1, 0], 0: [0, 1], 1: [1], 3: [4], 4: [4]}
    fields = json.loads(json.dumps(fields_of(found), allow_nan=False))
    slopes = {slope["baryon_number"]: slope for slope in fields["slopes"]}
    for b, slope in slopes.items():
        assert abs(slope["mu_baryon"]["value"] - rising(b)) < 4 * slope["mu_baryon"]["error"] < 0.03
    for point in fields["points"]:
        assert point["mu_baryon"] == slopes[point["baryon_number"]]["mu_baryon"]
        assert point["z_ratio"]["value"] == pytest.approx(np.exp(-point["mu_baryon"]["value"]))
    assert (slopes[3]["mu_density"], "from_lower_run" in slopes[3]) == (3.5, False)
    assert [row[0] for row in curve_tables(Study("", [found]), found)[0][1:]] == [
        "-3",
        "-2",
        "-1",
        "0",
        "1",
        "3",
        "4",
    ]
    assert found.warnings == []


def test_the_two_sides_of_zero_are_one_measurement():
    mirror = {0: lambda history: {"ratio_down": history["ratio_up"].conj()}}
    found = curve([-3, 0, 3], changes=mirror)
    assert found.slopes[-1].mu.value == pytest.approx(-found.slopes[0].mu.value)
    assert correlation([found.slopes[-1].parts, found.slopes[0].parts])[0, 1] == pytest.approx(-1)


def test_neighbours_that_disagree():
    found = curve(range(3), changes={1: shifted(0.1)})
    assert [text.partition(":")[0] for text in found.warnings] == [
        "neighbours disagree",
        "mu_B/T at B = 1 stays out of any Maxwell construction",
    ]
    assert found.slopes[1].mu.error == pytest.approx(0.05, rel=0.3)
    assert list(found.polygon()[0]) == [0.5, 2.5]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "change", [STUCK, FROZEN, SILENT, {"floor": np.full(STEPS, 0.005)}, {"floor": np.full(STEPS, np.nan)}]
)
def test_a_bad_chain_is_replaced_by_its_neighbours(change):
    found = curve(range(3), changes={1: change})
    assert chains(found) == {0: [0], 1: [2], 2: [2]}
    assert "from the run at B = 2 alone" in found.points[1].summary.warnings[-1]
    assert found.points[1].summary.mu_baryon == found.slopes[1].sides[-1].mu
    assert study_csv(Study("", [found])).count(b"True") == 3


def test_one_stuck_replica_is_enough():
    assert chains(curve(range(2), changes={0: STUCK}, replicas=3)) == {0: [1], 1: [1]}


@pytest.mark.parametrize(("b", "expected"), [(2, [1, 2]), (0, [-1, 0]), (-2, [-3])])
def test_the_floor_below_is_estimated_where_it_was_not_recorded(b, expected):
    """R_{B−1} is e^{±6} R_B, so a floor of 1e-5 |R_B| rivals its error only if B is negative."""

    def mu(b):
        return 6.5 * np.sign(b + 0.5)

    for floors in ({}, {"floor_down": np.full(STEPS, np.nan)}):
        assert chains(curve([b - 1, b], mu, {b: floors}))[b - 1] == expected
    for share, used in ((1e-4, [b - 1, b]), (0.2, [b - 1]), (0.6, [b - 1])):
        floors = {"floor_down": np.full(STEPS, share * np.exp(mu(b - 1)))}
        assert chains(curve([b - 1, b], mu, {b: floors}))[b - 1] == used


@pytest.mark.parametrize("flaw", [STUCK, {"floor": np.full(STEPS, 0.005)}])
def test_a_flawed_chain_makes_no_s_shape(flaw):
    def high(history):
        return {name: history[name] * np.exp(s * 2) for name, s in (("ratio_up", -1), ("ratio_down", 1))}

    assert curve([0, 2, 4, 6, 8, 10], changes={4: high}).maxwell
    found = curve([0, 2, 4, 6, 8, 10], changes={4: lambda history: high(history) | flaw})
    assert not found.maxwell
    assert [text[:25] for text in found.warnings] == [f"mu_B/T at B = {b} stays out" for b in (3, 4)]


def test_the_maxwell_error_allows_for_shared_chains(monkeypatch):
    """μ* is nearly the mean of the six slopes between the phases, so neighbours' covariance adds to it."""
    monkeypatch.setattr(maxwell, "CELLS", 500)
    found = curve(range(10), s_shape, correlation=0.99)
    position, mu, error = found.polygon()
    alone = maxwell.coexistence(position, mu, error, maxwell.clearest_fall(position, mu, error))
    assert found.maxwell.mu.error / alone.mu.error == pytest.approx(np.sqrt(1 + 5 / 6), rel=0.1)
    assert abs(found.maxwell.mu.value - 5) < 4 * found.maxwell.mu.error


def test_a_fall_is_measured_against_the_error_of_the_difference():
    def fall(rho):
        return maxwell.clearest_fall(np.arange(2), np.array([5, 0]), np.ones(2), np.array([[1, rho]] * 2))

    assert (fall(0.5).sigmas, fall(0.5).significant, fall(-0.5).significant) == (
        pytest.approx(5),
        True,
        False,
    )


def test_the_plot_marks_doubts_and_joins_nothing_across_them():
    drifting = {1: lambda history: {"plaquette": history["plaquette"] - 0.05 * (np.arange(STEPS) < 60)}}
    found = curve(range(9), changes=drifting | {3: SILENT, 4: SILENT, 6: STUCK, 7: STUCK})
    trusts = [mark.trust for mark in marks_of(found, "mu_baryon") if mark.result]
    assert trusts == [*[Trust.DOUBTFUL] * 2, *[Trust.CLEAR] * 3, Trust.UNSOUND, *[Trust.CLEAR] * 2]
    mu, plaquette, *_ = study_sheet(Study("", [found])).figure().axes
    for axes, breaks in ((mu, [3.5, 6.5]), (plaquette, [3, 4, 6, 7])):
        (joins,) = (line for line in axes.lines if line.get_gid() == "joins")
        assert list(joins.get_xdata()[np.isnan(joins.get_ydata())]) == breaks
    styles = {(c[0].get_marker(), c[0].get_markerfacecolor()): len(c[0].get_xdata()) for c in mu.containers}
    assert styles == {("o", to_rgb("C0")): 5, ("o", "white"): 2, ("x", "white"): 1}
    assert [text.get_text()[:7] for text in mu.figure.legends[0].texts] == ["has a w", "error n"]
