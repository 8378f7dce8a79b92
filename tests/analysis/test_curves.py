"""What a curve withholds, and what it says about gaps and runs that cannot be trusted."""

import csv
import io
import json
from dataclasses import replace

import numpy as np
import pytest

from parlqcd.analysis.curves import Curve, Point, Study, Trust, listed
from parlqcd.analysis.curves.json_fields import fields_of
from parlqcd.analysis.replicas import Replica, at_place, merge
from parlqcd.report.csv_files import study_csv
from parlqcd.report.figures.curves import study_sheet
from parlqcd.report.tables.curves import as_text, curve_tables, findings
from tests.analysis.histories import hmc_history, scan_history
from tests.analysis.test_slopes import SILENT, STEPS, STUCK, curve, rising, s_shape, shifted

SIZE = (4, 4, 4, 4)


def peaked(baryon_numbers=range(7), silent=(), top=4, beta=5.2):
    """The plaquette is widest at B = `top`. The runs at `silent` have no signal for either neighbour."""
    points = []
    for b in baryon_numbers:
        history = scan_history(STEPS, b, rising(b), rising(b - 1))
        width = 0.01 * (1 + 2 * np.exp(-((b - top) ** 2) / 2))
        history["plaquette"] = 0.5 + width * np.random.default_rng([b, 2]).normal(size=STEPS)
        history |= dict.fromkeys(("ratio_up", "ratio_down") * (b in silent), SILENT["phase"])
        replica = Replica(str(b), b, history, 0, size=SIZE)
        points.append(Point(b, [replica], replica.summary))
    return Curve(f"beta = {beta}", {"lattice.size": SIZE, "action.beta": beta}, points)


def about(word, found):
    return [text for text in found.warnings if word in text]


def window(slopes, shares, first=0, steps=STEPS):
    """One chain with these μ_B/T, from that below `first` on, and with these `shares` of its time."""
    rng, count = np.random.default_rng(1), len(shares)
    phase, up, down = np.array(shares) * (1 + 0.05 * rng.normal(size=(3, steps, count))) + 0j
    history = hmc_history(steps, tau_int=0.5) | {
        "phase": np.ones(steps, complex),
        "window_phase": phase,
        "window_ratio_up": up * np.exp(-np.array(slopes[1:])),
        "window_ratio_down": down * np.exp(slopes[:-1]),
    }
    history |= {f"window_floor{end}": np.zeros((steps, count)) for end in ("", "_up", "_down")}
    chain, points = Replica("chain", 1, history, 0), []
    for place in range(count):
        points.append(Point(first + place, replicas := at_place([chain], place), merge(replicas)))
    return Curve("", {"lattice.size": SIZE, "projection.window": (first, first + count - 1)}, points)


def test_a_peak_among_sound_slopes_has_their_mu():
    found = peaked()
    place, mu = found.peak
    assert abs(place.value - 4) < 4 * place.error < 1
    assert abs(mu.value - 2) < 4 * mu.error < 0.5
    assert not about("interpolat", found) + about("withheld", found)


@pytest.mark.parametrize(("silent", "top"), [(range(2, 7), 4), (range(5), 2), (range(7), 4)])
def test_a_peak_beyond_the_sound_slopes_has_no_mu(silent, top):
    found = peaked(silent=silent, top=top)
    fields = json.loads(json.dumps(fields_of(found), allow_nan=False))["peak"]
    assert fields["baryon_number"]["value"] == pytest.approx(top, abs=4 * fields["baryon_number"]["error"])
    assert fields["mu_baryon"]["value"] is None
    assert about("at the peak is withheld", found)
    study = Study("", [found, peaked(beta=5.3)])
    assert "where mu_B/T is not known" in as_text(study)
    assert next(csv.DictReader(io.StringIO(study_csv(study).decode())))["peak_mu_baryon"] == ""
    ((drawn, *_),) = study_sheet(study).figure("boundary").axes[0].containers
    assert list(drawn.get_ydata()) == [5.3]


def test_a_peak_says_which_gaps_it_bridges():
    assert about("at the peak interpolates across B = 3, 4,", peaked(silent=(3, 4, 5)))
    assert "One could hide at B = 3, 4," in as_text(Study("", [peaked(silent=(3, 4, 5))]))
    assert not about("interpolat", peaked(silent=(0, 1)))
    (warning,) = about("interpolat", peaked([0, 2, 4, 6, 8]))
    assert warning.startswith("the place of the peak is interpolated across B = 3, 5,")


def test_the_maxwell_construction_names_the_gaps_that_enter_it():
    found = curve([0, 1, 2, 3, 4, 7, 8, 9, 10, 14], s_shape)
    assert found.maxwell
    (warning,) = found.warnings
    assert warning.startswith("the Maxwell construction interpolates across B = 5,")


def test_the_free_energy_ends_at_a_gap_and_says_so():
    found = curve([1, 2, 5])
    for baryons, free in found.free_energy.items():
        assert abs(free.value - baryons**2 / 4) <= 4 * free.error < 0.1
    assert list(found.free_energy) == [0, 1, 2, 3]
    reasons = [point.summary.withheld.get("free_energy") for point in found.points]
    assert reasons == [None, None, "it needs a sound mu_B/T at B = 3"]


@pytest.mark.parametrize(
    "make",
    [
        lambda: curve([2]),
        lambda: curve([2, 3]),
        lambda: window([rising(b) for b in (1, 2, 3)], [0.5, 0.5], 2),
    ],
)
def test_the_first_point_gives_the_slope_below_it(make):
    found = make()
    below = found.slopes[1]
    assert abs(below.mu.value - rising(1)) < 4 * below.mu.error < 0.05
    fields = fields_of(found)
    assert (fields["slope_below"]["mu_baryon"], fields["slopes"][0]["baryon_number"]) == (
        below.mu.as_json(),
        2,
    )
    study = Study("", [found])
    assert curve_tables(study, found)[0][1][:3] == ["1", "1.5", str(below.mu)]
    assert float(next(csv.DictReader(io.StringIO(study_csv(study).decode())))["mu_down"]) == below.mu.value


def test_a_scan_in_beta_draws_the_results_of_its_own_baryon_number():
    first = curve([1])
    second = Curve("", first.physics | {"action.beta": 5.3}, curve([1], seed=1).points)
    for name, expected in (("mu_baryon", rising(1)), ("free_energy", rising(0))):
        ((drawn, *_),) = study_sheet(Study("", [first, second])).figure(name).axes[0].containers
        np.testing.assert_allclose(drawn.get_ydata().astype(float), [expected] * 2, atol=0.04)


def test_the_fields_do_not_depend_on_the_number_of_points():
    empty = Replica("", 1, {}, 0)
    bare = Curve("", {"lattice.size": SIZE}, [Point(None, [empty], empty.summary)])
    for found in (bare, curve([0], changes={0: SILENT})):
        assert fields_of(found).keys() == fields_of(curve(range(3))).keys()
        assert fields_of(found)["slopes"] == []


def test_a_neglected_baryon_number_makes_no_s_shape():
    slopes = [-1, 1, 2, 3, 1, 5]
    assert window(slopes, [0.2] * 5).fall.significant
    found = window(slopes, [0.25, 0.25, 0.24, 0.01, 0.25])
    assert [slope.sound for slope in found.slopes.values()] == [True, True, False, False, True]
    assert found.fall.sigmas < 0
    assert [point.trust is Trust.UNSOUND for point in found.points] == [False, False, False, True, False]
    assert len(about("uneven window", found)) == 3


def test_replicas_that_disagree_make_no_s_shape():
    assert curve([0, 2, 4, 6], changes={4: shifted(2)}).fall.significant
    found = curve([0, 2, 4, 6], changes={4: shifted(0.1)}, replicas=2)
    assert 4.5 not in found.polygon()[0]
    assert about("B = 4 has replicas that disagree", found)


def test_a_chain_in_the_wrong_centre_sector_has_no_sound_slope():
    sizes = np.random.default_rng(1).uniform(0.1, 0.5, STEPS)
    for turn, sound in ((0, True), (1 / 3, False)):
        history = scan_history(STEPS, 1, 2, 1) | {"polyakov": sizes * np.exp(2j * np.pi * turn)}
        run = Replica("", 1, history, 0, centre=10)
        found = Curve("", {"lattice.size": SIZE}, [Point(1, [run], run.summary)])
        assert (found.slopes[1].sound, "centre sector" not in found.points[0].flaw) == (sound, sound)


def test_a_ratio_that_barely_has_a_signal_makes_no_s_shape():
    noise = np.random.default_rng(1).normal(size=STEPS)
    ratio = noise - noise.mean() + 2.8 / np.sqrt(STEPS) + 0j
    found = curve(range(3), lambda b: 5 + b, {2: {"ratio_up": ratio}})
    assert found.slopes[1].mu.value - found.slopes[2].mu.value > 6 * found.slopes[2].mu.error
    assert found.fall.sigmas < 0
    assert about("B = 2 has only a weak signal", found)


def test_an_s_shape_says_that_it_rests_on_runs_with_warnings():
    drifting = {4: lambda history: {"plaquette": history["plaquette"] - 0.05 * (np.arange(STEPS) < 60)}}
    *_, last = findings(curve(range(10), s_shape, drifting))
    assert last == "This may be less certain than stated, since there are warnings at B = 4."


def test_an_error_is_reached_only_without_warnings():
    even, uneven = (window([-1, 1, 2], shares) for shares in ([0.5, 0.5], [0.95, 0.05]))
    assert not any(point.summary.warnings for point in (*even.points, *uneven.points))
    assert Study("", [even]).has_reached(0.1)
    assert not Study("", [even]).has_reached(1e-4)
    assert not Study("", [uneven]).has_reached(0.1)
    assert not Study("", [curve([1], changes={1: STUCK})]).has_reached(0.1)
    point = even.points[0]
    even.points[0] = replace(point, summary=replace(point.summary, warnings=["few measurements of x"]))
    assert Study("", [even]).has_reached(0.1)


def test_numbers_are_listed_by_their_stretches():
    assert listed([-3, -2, 0, 2, 3, 4, 5]) == "-3, -2, 0, 2 to 5"
