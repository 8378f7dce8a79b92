"""What holds for every table, file and figure: users' names, the version, wild numbers and many curves."""

import csv
import io
import sys

import numpy as np
import pytest
from PIL import Image

import parlqcd
from parlqcd.analysis.curves import Curve, Point, Study
from parlqcd.analysis.labels import flagged, kept_apart
from parlqcd.analysis.replicas import Replica
from parlqcd.report.csv_files import steps_csv, study_csv
from parlqcd.report.figures import curves as curve_plot
from parlqcd.report.figures import sheet
from parlqcd.report.figures.curves import study_sheet
from parlqcd.report.figures.diagnostics import point_figures
from parlqcd.report.figures.drawing import new_figure, rendered
from parlqcd.report.figures.quantities import Quantity
from parlqcd.report.figures.run import run_sheet
from parlqcd.report.tables.curves import as_text, curve_tables, withheld_of
from parlqcd.results import find_runs
from parlqcd.results.analyze import results_of
from parlqcd.results.reweight import Files, reweighted
from parlqcd.version import provenance, signature
from tests.analysis.histories import hmc_history, projected_history
from tests.results.folders import write_point


def replica_of(columns, history=None):
    history = history or projected_history(60)
    steps = len(history["plaquette"])
    return Replica("run", 1, history | {name: np.resize(value, steps) for name, value in columns.items()}, 0)


def study_of(*replicas):
    """A curve of one point for each."""
    curves = []
    for i, run in enumerate(replicas):
        physics = {"lattice.size": (4, 4, 4, 4), "action.beta": 5 + i / 100}
        curves.append(Curve(f"beta = {5 + i / 100}", physics, [Point(1, [run], run.summary)]))
    return Study("", curves)


def named(*names):
    return replica_of({f"own_{name}": 42.0 for name in names})


def rows_of(data):
    headings, *rows = csv.reader(io.StringIO(data.decode()))
    assert len(set(headings)) == len(headings)
    return [dict(zip(headings, row, strict=True)) for row in rows]


def test_a_name_moves_only_if_it_must():
    found = kept_apart(["x_error", "x", "beta", "own_beta"], ["beta"], ("", "_error"))
    assert found == {"x": "x", "x_error": "own_x_error", "own_beta": "own_beta", "beta": "own_own_beta"}


def test_no_name_replaces_a_column_of_the_points():
    clashing = ["plaquette_error", "beta", "mu_up", "acceptance_hmc", "version", "x_error"]
    (ours,) = rows_of(study_csv(study_of(named())))
    row, other = rows_of(study_csv(study_of(named(*clashing, "a.b", "action.beta", "=1+1"), named("x"))))
    assert ours.items() <= row.items()
    for heading in [*(f"own_{name}" for name in clashing), "a.b", "action.beta", "'=1+1"]:
        assert float(row[heading]) == pytest.approx(42)
    assert (float(other["x"]), float(other["x_error"])) == pytest.approx((42, 0))


def test_a_result_that_is_withheld_everywhere_keeps_its_columns():
    (row,) = rows_of(study_csv(study_of(replica_of({"phase": [1 + 0j, -1]}))))
    assert row["plaquette"] == row["plaquette_tau_int"] == ""


def test_no_name_replaces_a_column_of_the_steps():
    first = {"step": np.array([1]), "polyakov": np.array([1 + 2j]), "x": np.array([3j])}
    second = {"step": np.array([1])} | dict.fromkeys(("polyakov_re", "x_im", "@a"), np.array([42]))
    one, two = rows_of(steps_csv({"-a": first, "b": second}))
    assert (one["run"], one["polyakov_re"], one["x_im"]) == ("'-a", "1.0", "3.0")
    assert (two["polyakov_re"], two["x_im"]) == ("", "")
    assert [two[name] for name in ("own_polyakov_re", "own_x_im", "'@a")] == ["42"] * 3


def test_a_table_has_each_name_as_it_is_and_no_heading_twice():
    study = study_of(named("B", "mu_B/T", "link_trace"))
    headings = [name for table in curve_tables(study, study.curves[0]) for name in table[0][1:]]
    assert {"mu_B/T", "own_mu_B/T", "own_B", "link_trace"} <= set(headings)
    assert len(set(headings)) == len(headings)


def test_names_that_differ_in_a_digit_are_not_said_as_one():
    study = study_of(replica_of({"own_w1": [1, np.inf]}), replica_of({"own_w2": [1, np.inf]}))
    assert [text.split(": ")[1] for text in withheld_of(study)] == ["w1", "w2"]


def test_a_folder_stays_whole_and_cannot_steer_the_terminal():
    name = "a-long-name/" * 10
    assert name + r"\x1b[2J" in flagged("warning", [f"left out: {name}\x1b[2J"]).split()


@pytest.mark.parametrize("name", ["beta", r"$\unknown{$", r"a\$b$", ".", "boundary_density"])
def test_a_name_in_a_figure_is_text(name):
    panel = f"own_{name}" if name in (".", "boundary_density") else name
    figure = study_sheet(study_of(named(name))).figure(panel)
    figure.draw_without_rendering()
    histories = next(point_figures([replica_of({f"own_{name}": 1.0}, hmc_history(5))]))[2]
    assert figure.axes[0].get_ylabel() == histories.axes[4].get_ylabel() == name.replace("$", r"\$")


def test_tables_files_and_results_state_the_version(tmp_path):
    runs = [write_point(tmp_path / str(b), b, 2, b, steps=60) for b in range(2)]
    points, steps, sums = (tmp_path / f"{name}.csv" for name in ("points", "steps", "sums"))
    for folders in (runs[:1], runs):
        found = results_of(folders, Files(csv=points, history=steps))
        assert provenance().items() <= found.fields.items()
        assert found.text.endswith(signature())
    found = reweighted(runs, "fugacity", [0.5], None, Files(csv=sums), 0)
    assert provenance().items() <= found.as_json().items()
    assert str(found).endswith(signature())
    assert rows_of(steps.read_bytes())[0][signature()] == "1"
    for path in (points, sums):
        stated = {(row["version"], row["commit"] or None) for row in rows_of(path.read_bytes())}
        assert stated == {tuple(provenance().values())}


def test_the_csv_of_reweight_has_the_warnings_of_its_runs(tmp_path):
    runs = [write_point(tmp_path / str(b), b, 2, b, steps=20) for b in range(2)]
    (row,) = rows_of(reweighted(runs, "fugacity", [0.5], None, Files(), 0).as_csv())
    assert f"{runs[0]}: too short" in row["warnings"]


def test_figures_state_the_version():
    figure = new_figure(1, 1)
    assert Image.open(io.BytesIO(rendered(figure, "png"))).info["Software"] == signature()
    for kind in ("pdf", "svg", "eps", "jpg", "tiff", "webp"):
        assert signature().encode() in rendered(figure, kind).replace(b"\\", b""), kind


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("wild", [[1e308], [1e308, -1e308, 0], [1e17], [np.inf, 1, np.nan], [np.nan]])
def test_a_wild_number_is_drawn_or_left_out(wild):
    history = hmc_history(12)
    run = replica_of({"own_x": wild, "delta_h": wild}, history)
    figures = [run_sheet(run, "").figure(name) for name in ("delta_h", "delta_h_histogram")]
    figures += [next(point_figures([run]))[2]]
    for figure in figures:
        figure.set_layout_engine("none")
        figure.draw_without_rendering()
    assert figures[0].axes[0].get_ylabel().endswith(" / 1e+308") == (wild[0] == 1e308)
    assert figures[1].axes[0].dataLim.y1 > 0 or np.isnan(wild).all()


def test_an_enormous_average_is_drawn_in_its_units():
    values = np.zeros(12)
    values[3] = 1.2e308
    figure = study_sheet(study_of(replica_of({"own_x": values}, hmc_history(12)))).figure("x")
    figure.draw_without_rendering()
    ((drawn, *_),) = figure.axes[0].containers
    assert drawn.get_ydata()[0] * float(figure.axes[0].get_ylabel().removeprefix("x / ")) == pytest.approx(
        1e307
    )


def calls_of(work, *arguments):
    """A measure of time that a busy machine does not change."""
    calls = []
    sys.setprofile(lambda *_: calls.append(None))
    try:
        work(*arguments)
    finally:
        sys.setprofile(None)
    return len(calls)


@pytest.mark.parametrize(
    "work",
    [
        as_text,
        study_csv,
        lambda s: list(curve_plot._against_baryons(Quantity(s, "B", True), Quantity(s, "phase"))),
    ],
)
def test_the_work_is_linear_in_the_curves(work):
    curves = study_of(named("x")).curves
    assert calls_of(work, Study("", curves * 100)) < 11 * calls_of(work, Study("", curves * 10))


def test_a_figure_says_what_it_has_no_room_for(monkeypatch):
    monkeypatch.setattr(curve_plot, "MOST_PANELS", 2)
    monkeypatch.setattr(sheet, "_MOST_ENTRIES", 1)
    figure = study_sheet(study_of(named("x"))).figure()
    assert len(figure.axes) == 2
    assert "the first 2 of" in figure.get_suptitle()
    assert figure.legends[0].texts[-1].get_text().endswith(" more")


def test_too_long_a_curve_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(find_runs, "MOST_POINTS", 1)
    runs = [write_point(tmp_path / str(b), b, 2, b, steps=5) for b in range(2)]
    with pytest.raises(parlqcd.InputError, match="at most 1 values of B, not 2"):
        parlqcd.analyze(runs)
