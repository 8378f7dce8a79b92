"""Panels in a user's own axes."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import parlqcd
from tests.results.folders import command, write_point


@pytest.fixture(scope="module")
def curve(tmp_path_factory):
    folder = tmp_path_factory.mktemp("curve")
    for baryons in range(3):
        write_point(folder / str(baryons), baryons, 3.0 + baryons, baryons + 1)
    return folder


def points(axes):
    return np.concatenate([bars[0].get_xydata() for bars in axes.containers]).T


def test_a_panel_has_its_numbers_on_either_axis_and_names_its_action(curve):
    by_density, by_baryons = Figure().subplots(2)
    assert parlqcd.plot(curve, "mu_baryon", by_density) is by_density
    parlqcd.plot(curve, ax=by_baryons, axis="B")
    mus = [point["mu_baryon"]["value"] for point in parlqcd.analyze(curve)["curves"][0]["points"]]
    np.testing.assert_allclose(points(by_baryons), [[0.5, 1.5, 2.5], mus])
    np.testing.assert_allclose(points(by_density), [[4, 12, 20], mus])
    assert (by_baryons.get_xlabel(), by_baryons.get_ylabel()) == ("$B$", r"$\mu_B/T$")
    for words in r"$2^3{\times}4$", r"$\beta$ = 5.2", "$N_f$ = 2", "Wilson quarks", "plaquette action":
        assert words in by_density.get_title()


def test_ratios_of_partition_functions_have_a_logarithmic_axis(curve):
    ratios, whole = (parlqcd.plot(curve, name, Figure().subplots()) for name in ("z_ratio", "z"))
    assert ratios.get_yscale() == whole.get_yscale() == "log"
    np.testing.assert_allclose(points(whole)[1], np.cumprod([1, *points(ratios)[1]]))


def test_a_second_curve_takes_the_next_colour_of_the_axes(curve):
    axes = Figure().subplots()
    axes.set_prop_cycle(color=["red", "green"])
    for skip in 0, 100:
        parlqcd.plot(curve, "plaquette", axes, skip=skip)
    assert [line.get_color() for line in axes.lines if line.get_gid() == "joins"] == ["red", "green"]


def test_a_panel_of_one_run_and_one_of_reweighting(curve):
    assert parlqcd.plot(curve / "1", "polyakov", Figure().subplots()).get_title().endswith("$B$ = 1")
    axes = parlqcd.plot(curve, "baryon_number", Figure().subplots(), method="fugacity", mu=[0.5, 1])
    assert points(axes)[0].tolist() == [0.5, 1]


def test_what_cannot_be_drawn_is_named(curve, capsys):
    for keys, words in (
        ({"panel": "mu"}, "there is no panel mu: this figure has"),
        ({"axis": "T"}, "axis must be"),
        ({"ax": Figure()}, "must be the axes"),
        ({"method": "taylor"}, "needs mu"),
    ):
        with pytest.raises(parlqcd.InputError, match=words):
            parlqcd.plot(curve, **{"ax": Figure().subplots()} | keys)
    assert "a file for the plot is needed" in command(capsys, "analyze", curve, "--axis=B", status=2)
