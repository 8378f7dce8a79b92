"""Staggered quarks and stout links in the analysis, on made-up histories."""

import numpy as np
import pytest

import parlqcd
from parlqcd.analysis.replicas import Replica, at_place
from parlqcd.columns import WINDOW
from parlqcd.configurations.own import checked_observables
from parlqcd.report.figures.curves import study_sheet
from parlqcd.results.find_runs import read_study
from tests.analysis.histories import scan_history
from tests.results import folders

STAGGERED, STOUT = {"quarks": "staggered", "mass": 0.1}, {"stout_steps": 1, "stout_rho": 0.1}
STEPS, MU = 1000, 3.0


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a run with the keys of an action, and returns the folder that holds all of them."""
    monkeypatch.setitem(folders.TABLES, "action", {"beta": 5.2})

    def run(action, baryons=1, columns=None):
        seed = len(list(tmp_path.iterdir()))
        keys = {f"action.{name}": value for name, value in action.items()}
        keys |= {"run.seed": seed, "projection.baryon_number": baryons}
        history = scan_history(STEPS, seed, MU, MU - 1) | (columns or {})
        folders.write_run(tmp_path / str(seed), history, keys, tuned={"projection.sectors": 20})
        return tmp_path

    return run


def modes(share):
    """The column for branch points at 2.5 on a `share` of the steps, and at 4 on the others."""
    return {"largest_mode": np.exp(-np.where(np.arange(STEPS) < share * STEPS, 2.5, 4) / 3)}


@pytest.mark.parametrize(
    ("first", "second", "labels", "key"),
    [
        (STAGGERED, STAGGERED | {"mass": 0.2}, {"mass = 0.1", "mass = 0.2"}, "mass"),
        (STAGGERED, STAGGERED | {"mass_s": 0.2}, {"", "mass_s = 0.2"}, "mass_s"),
        (STAGGERED, STAGGERED | {"flavours": 2}, {"flavours = 4", "flavours = 2"}, "flavours"),
        ({"kappa": 0.1}, {"kappa": 0.1} | STOUT, {"", "stout_steps = 1, stout_rho = 0.1"}, "stout_rho"),
        (
            {"kappa": 0.1},
            STAGGERED,
            {"kappa = 0.1, flavours = 2", "flavours = 4, staggered, mass = 0.1"},
            "quarks",
        ),
    ],
)
def test_runs_that_differ_are_never_joined(first, second, labels, key, write):
    write(first)
    folder = write(second)
    assert {curve.label for curve in read_study([folder]).curves} == labels
    with pytest.raises(parlqcd.InputError, match=f"action.{key} is"):
        parlqcd.reweight(folder, method="fugacity", mu=1)


@pytest.mark.parametrize(
    ("actions", "axis"),
    [
        ([STAGGERED | {"mass": mass} for mass in (0.1, 0.2)], "$am$"),
        ([STAGGERED, STAGGERED | STOUT], r"$n_\mathrm{stout}$"),
        ([STAGGERED | STOUT | {"stout_rho": rho} for rho in (0, 0.1, 0.2)], r"$\rho$"),
    ],
)
def test_a_scan_is_drawn_against_its_key(actions, axis, write):

    (folder,) = set(map(write, actions))
    assert study_sheet(read_study([folder])).figure("plaquette").axes[0].get_xlabel() == axis


@pytest.mark.parametrize(("share", "warns"), [(0.02, False), (0.1, True)])
def test_a_warning_says_where_the_branch_point_rules(share, warns, write):
    folder = write(STAGGERED | {"flavours": 2}, columns=modes(share))
    found = [text for text in parlqcd.analyze(folder / "0")["warnings"] if text.startswith("branch point")]
    assert len(found) == warns
    assert all("root" in text and "= 3.85 on average, and on 10%" in text for text in found)
    (point,) = read_study([folder]).curves[0].points
    assert (point.doubtful, point.unsettled) == (warns, False)
    column = parlqcd.history(folder / "0")["largest_mode"]
    assert column.min() < parlqcd.average(folder / "0", "largest_mode")["value"] < column.max()


def test_it_is_named_also_if_there_is_no_signal(write):
    signs = {"phase": (-1.0) ** np.arange(STEPS) + 0j}
    results = parlqcd.analyze(write(STAGGERED | {"flavours": 2}, columns=modes(0.5) | signs) / "0")
    assert "mu_baryon" in results["withheld"]
    assert any(text.startswith("branch point") for text in results["warnings"])


def test_each_baryon_number_of_a_window_counts_its_own_steps():
    history, first = scan_history(STEPS, 1, MU, MU - 1), np.arange(STEPS) % 2 == 0
    shares = np.transpose([np.where(first, 0.99, 0.01), np.where(first, 0.01, 0.99)])
    for name in ("phase", "ratio_up", "floor", "floor_up"):
        history[WINDOW + name] = history[name][:, None] * shares
    history["largest_mode"] = np.exp(-np.where(first, 4, 2.5) / 3)
    replica = Replica("window", 1, history, 0, baryon_number=0)
    for place in (0, 1):
        warnings = at_place([replica], place)[0].summary.warnings
        assert any(text.startswith("branch point") for text in warnings) == bool(place)


def test_a_sum_over_sectors_ends_at_the_branch_point(write):
    (folder,) = {write(STAGGERED | {"flavours": 2}, baryons, modes(0.5)) for baryons in (0, 1)}
    within, beyond = parlqcd.reweight(folder, method="fugacity", mu=[1, 2.6])["points"]
    assert within["baryon_number"]["value"] > 0
    assert (beyond["baryon_number"]["value"], beyond["faults"]) == (
        None,
        ["beyond the branch point of the root"],
    )


def test_the_name_of_the_column_is_reserved():
    with pytest.raises(parlqcd.InputError, match="uses the name largest_mode"):
        checked_observables({"largest_mode": abs})
