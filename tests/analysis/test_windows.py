"""The errors of a window, its round trips, and its results at another β."""

import numpy as np
import pytest

import parlqcd
from parlqcd.analysis.curves import Study
from parlqcd.analysis.curves.json_fields import fields_of
from parlqcd.analysis.curves.other_coupling import carried, joined
from parlqcd.analysis.replicas import Replica, at_place
from parlqcd.gauge.action import GaugeAction
from parlqcd.report.figures.curves import study_sheet
from parlqcd.report.tables.curves import as_text
from parlqcd.sampling.round_trips import crossings
from tests.analysis import two_phases
from tests.analysis.histories import hmc_history
from tests.analysis.two_phases import MEANS, SIZE, SLOPES, WIDTHS, curve_of, history_of, walks
from tests.results.folders import command, write_run

#: What multiplies β times the plaquette in the logarithm of the weight.
PLAQUETTES = 6 * 4**4
WINDOW = {"lattice.size": SIZE, "action.beta": 4.59, "projection.baryon_number": 0, "projection.up_to": 6}


@pytest.fixture(scope="module")
def long_history():
    return history_of(walks(1, 20_000, stride=0.02)[0])


def slopes_at(change):
    """The model's μ_B/T after a change of β, from the generating function of each Gaussian."""
    return SLOPES - np.diff(change * PLAQUETTES * MEANS + (change * PLAQUETTES * WIDTHS) ** 2 / 2)


def test_crossings_need_both_the_baryon_number_and_the_plaquette():
    shares = np.array([[0.9, 0.1], [0.1, 0.9], [0.9, 0.1], [0.1, 0.9], [0.1, 0.9], [0.9, 0.1]])
    assert crossings(shares, np.array([1.0, 2, 1, 2, 2, 1])) == 4
    assert crossings(shares, np.array([2.0, 1, 2, 1, 1, 2])) == 4
    assert crossings(shares, np.array([1.0, 1.2, 1, 2, 2, 1])) == 2
    assert crossings(np.tile([0.99, 0.01], (6, 1)), np.arange(6.0) % 2) == 0


def test_the_errors_match_the_scatter_of_chains_with_few_round_trips():
    """The automatic window alone gives 1.6 here."""
    pulls, trips = [], []
    for seed, plaquettes in enumerate(walks(120, 2500)):
        history = history_of(plaquettes, seed)
        (at_two,) = at_place([Replica("", 1, history, 0)], 2)
        found = at_two.summary.plaquette
        pulls += [(found.value - MEANS[2]) / found.error] if found else []
        trips.append(crossings(np.abs(history["window_phase"]), plaquettes) / 2)
    assert len(pulls) > 110
    assert 4 < np.median(trips) < 10
    assert abs(np.sqrt(np.mean(np.square(pulls))) - 1) < 4 / np.sqrt(2 * len(pulls))


def test_a_window_is_judged_by_its_round_trips(long_history):
    plaquettes = walks(1, 1800, seed=3)[0]
    few, hardly = (curve_of(history_of(one)) for one in (plaquettes, np.sort(plaquettes)))
    assert 3 <= few.travels.round_trips < 10
    assert few.warnings[0].startswith("few round trips")
    assert few.slopes[5].sound
    assert hardly.travels.round_trips == 0.5
    assert not any(slope.sound for slope in hardly.slopes.values())
    many = curve_of(long_history)
    assert not many.warnings
    fields, hours = fields_of(many)["window"], long_history["seconds"].sum() / 3600
    assert fields["round_trips_an_hour"] == pytest.approx(fields["round_trips"] / hours)
    np.testing.assert_allclose(fields["shares"], 1 / 7, atol=0.03)
    assert f"Round trips through the window: {fields['round_trips']:g}," in as_text(Study("", [many]))


def test_a_lift_in_the_columns_changes_no_share_of_the_time(long_history):
    lifts = np.exp(-3 * (long_history["plaquette"] > 0.45))[:, None]
    lifted = {name: one * lifts if name.startswith("window") else one for name, one in long_history.items()}
    np.testing.assert_allclose(curve_of(lifted).travels.shares, curve_of(long_history).travels.shares)


@pytest.mark.slow
def test_one_window_gives_the_curves_at_other_betas(long_history, tmp_path, capsys):
    folder = write_run(tmp_path / "run", long_history, WINDOW)
    below, own, far = command(capsys, "analyze", folder, "--beta", "4.575:4.59:0.015", 6.5)["curves"]
    assert [curve["physics"]["action.beta"] for curve in (below, own, far)] == [4.575, 4.59, 6.5]
    for point, expected in zip(below["points"], slopes_at(-0.015), strict=True):
        assert abs(point["mu_baryon"]["value"] - expected) < 4 * point["mu_baryon"]["error"] < 0.45
    assert abs(slopes_at(-0.015) - SLOPES).max() > 0.45
    (plain,) = parlqcd.analyze(folder)["curves"]
    for found, expected in zip(own["points"], plain["points"], strict=True):
        assert found["mu_baryon"] == pytest.approx(expected["mu_baryon"])
    assert far["slopes"] == []
    assert all("plaquette" in point["withheld"] and "plaquette" not in point for point in far["points"])
    parlqcd.analyze(folder, beta=[4.59, 6.5], mu=[1, 2], report=tmp_path / "a.html", csv=tmp_path / "a.csv")
    assert (tmp_path / "a.html").read_text().count("<h3>The window</h3>") == 2


def gaussian_run(beta, seed, steps=4000, c1=0.0):
    """An HMC run whose plaquette and rectangle each have the width 0.01, and follow β as they must."""
    rng, action = np.random.default_rng(seed), GaugeAction.of(beta - 5, c1)
    shifts = PLAQUETTES * 0.01**2 * np.array([action.plaquettes, 2 * action.rectangles])
    plaquettes, rectangles = rng.normal(np.add([0.5, 0.3], shifts), 0.01, (steps, 2)).T
    return (
        hmc_history(steps, tau_int=0.5)
        | {"plaquette": plaquettes}
        | ({"rectangle": rectangles} if c1 else {})
    )


def test_runs_at_several_betas_are_joined_and_one_without_overlap_is_left_out(tmp_path):
    for seed, beta in enumerate((4.95, 5.05, 5.6), start=1):
        keys = {"lattice.size": SIZE, "action.beta": beta, "run.seed": seed}
        write_run(tmp_path / str(beta), gaussian_run(beta, seed), keys)
    (curve,) = parlqcd.analyze(tmp_path, beta=5.0)["curves"]
    (point,), alone = curve["points"], parlqcd.analyze(tmp_path / "4.95", beta=5.0)
    assert len(point["runs"]) == 2
    assert not point["warnings"]
    assert "phase" not in point
    for found in (point["plaquette"], alone["plaquette"]):
        assert abs(found["value"] - 0.5) < 4 * found["error"] < 0.0015
    assert point["plaquette"]["error"] < 0.85 * alone["plaquette"]["error"]
    assert "plaquette" in parlqcd.analyze(tmp_path / "5.6", beta=5.0)["withheld"]


def test_rectangles_enter_with_their_coefficient():
    c1, run = -0.331, Replica("", 1, gaussian_run(5, 1, c1=-0.331), 0, size=SIZE)
    (point,) = joined({None: [carried(run, GaugeAction.of(0.015, c1))]}, False, True)
    expected = gaussian_run(5.015, 2, 400_000, c1)
    for name in ("plaquette", "rectangle"):
        found = point.summary.results[name]
        assert (
            abs(found.value - expected[name].mean())
            < 4 * found.error
            < abs(found.value - run.stored[name].mean())
        )


def test_what_is_not_withheld_is_right_up_to_the_edge_of_the_overlap():
    pulls = {change: [] for change in (0.05, 0.06, 0.08, 0.1, 0.14, 0.25)}
    for seed in range(60):
        run = Replica("", 1, gaussian_run(5, seed, 1000), 0, size=SIZE)
        for change, found in pulls.items():
            if one := carried(run, GaugeAction(change)).summary.plaquette:
                found.append((one.value - 0.5 - change * PLAQUETTES * 1e-4) / one.error)
    assert len(pulls[0.05]) > 50
    assert not pulls[0.25]
    assert np.sqrt(np.mean(np.square(np.concatenate(list(pulls.values()))))) < 1.5


@pytest.mark.parametrize("beta", ["x", -1, "1:2:0", "0:200:1"])
def test_a_bad_beta_is_refused_before_any_run_is_read(beta, tmp_path):
    with pytest.raises(parlqcd.InputError, match="beta"):
        parlqcd.analyze(tmp_path / "absent", beta=beta)


def test_the_panels_of_a_window_show_its_histories_and_histograms(long_history):
    study = Study("", [curve_of(long_history)])
    heights = [bar.get_height() for bar in study_sheet(study).figure("shares").axes[0].patches]
    np.testing.assert_allclose(heights, study.curves[0].travels.shares)
    for line, mean in zip(
        study_sheet(study).figure("histograms").axes[0].lines, two_phases.MEANS, strict=False
    ):
        assert np.average(line.get_xdata(), weights=line.get_ydata()) == pytest.approx(mean, abs=0.005)
    drawn = study_sheet(study).figure("baryon_history").axes[0].lines[-1].get_ydata()
    assert 0 < drawn.min() < 0.5 < 4.5 < drawn.max() < 6
