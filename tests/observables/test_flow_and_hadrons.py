"""The flow and the hadrons in a run, against the same on its fields."""

import tomllib

import numpy as np
import pytest

import parlqcd
from parlqcd.inputs.input_file import read_settings
from tests.cli.runs import INPUT, chain_of

PROJECTED = tomllib.loads(INPUT)
QUENCHED = {
    "lattice": {"size": [2, 2, 2, 8]},
    "action": {"beta": 5.7},
    "run": {"algorithm": "quenched", "thermalization": 5, "steps": 3},
}
HADRONS = {"measure.hadrons": True}


def test_the_flow_of_a_window_is_that_of_its_fields_and_carries_the_phase(comm, common_path):
    keys = {"projection.baryon_number": 0, "projection.up_to": 1, "measure.flow_time": 0.3, "run.steps": 30}
    own = {
        "smooth": lambda u: {"energy": u.flow(0.3).energy(), "sums": u.sum_slices(u.links[..., 0, 0, 0] ** 0)}
    }
    found = parlqcd.run(PROJECTED, common_path, keys | {"projection.estimator": "exact"}, observables=own)
    steps, point = parlqcd.history(common_path), found["curves"][0]["points"][0]
    np.testing.assert_allclose(steps["flow_energy_6"], steps["smooth_energy"], rtol=1e-10)
    np.testing.assert_allclose(steps["flow_energy_plaquette_0"], 36 * (1 - steps["plaquette"]), rtol=1e-10)
    assert point["flow"]["energy"]["value"][-1] == pytest.approx(point["smooth_energy"]["value"])
    assert point["smooth_sums"]["value"] == pytest.approx([8] * 4)
    assert point["smooth_energy"]["value"] != pytest.approx(steps["smooth_energy"].mean())
    with pytest.warns(UserWarning, match="few measurements"):
        last = parlqcd.derived(common_path, lambda energy: energy[-1], "flow_energy", baryon_number=0)
    assert last == pytest.approx(point["smooth_energy"], rel=1e-4)


@pytest.mark.parametrize("quarks", [{"action.kappa": 0.12}, {"valence.mass": 0.5}])
def test_a_quenched_run_measures_its_valence_quarks(comm, common_path, quarks):
    def every_site(u):
        cell = 2 if "valence.mass" in quarks else 1
        sites = np.ndindex(2 // cell, 2 // cell, 2 // cell, 8)
        return [u.correlators(site, radius=1)["pion"][4] for site in sites]

    keys = HADRONS | quarks | {"measure.source_radius": 1, "run.steps": 1}
    found = parlqcd.run(QUENCHED, common_path, keys, progress="none", observables={"all": every_site})
    assert np.isclose(found["all"]["value"], found["correlators"]["pion"]["value"][4], rtol=1e-8).sum() == 1
    assert found["physics"]["action.kappa"] == 0
    assert "no plateau" in found["withheld"]["pion_mass"]


def test_measuring_leaves_the_chain_alone_and_other_sources_are_not_mixed(tmp_path):
    parlqcd.run(QUENCHED, tmp_path / "plain", {"run.steps": 6}, progress="none")
    parlqcd.run(QUENCHED, tmp_path / "run", {"run.steps": 1}, progress="none")
    keys = HADRONS | {"valence.kappa": 0.1, "measure.flow_time": 0.1, "measure.sources": 2}
    parlqcd.run(tmp_path / "run", None, keys | {"run.steps": 4}, progress="none")
    files = {"plot": tmp_path / "run.png", "report": tmp_path / "run.html", "history": tmp_path / "run.csv"}
    parlqcd.run(tmp_path / "run", None, {"run.steps": 6, "measure.source_radius": 1}, progress="none")
    found = parlqcd.analyze(tmp_path / "run", **files)
    plain, measured = chain_of(tmp_path / "plain"), chain_of(tmp_path / "run")
    np.testing.assert_equal({name: measured[name] for name in plain}, plain)
    assert found["correlators"]["rho"]["value"] == pytest.approx(measured["rho"][-2:].mean(axis=0))
    assert "gaps in the hadrons: 3 of 5" in "".join(found["warnings"])
    with pytest.raises(parlqcd.InputError, match=r"valence\.kappa was 0\.1 and is now 0\.11"):
        parlqcd.run(tmp_path / "run", None, {"valence.kappa": 0.11})


def test_a_scan_over_the_quarks_of_a_quenched_run_keeps_them_apart(tmp_path):
    parlqcd.scan(QUENCHED, tmp_path, HADRONS, kappa=[0.1, 0.12], progress="none")
    found = parlqcd.analyze(tmp_path)
    assert [curve["physics"]["valence.kappa"] for curve in found["curves"]] == [0.1, 0.12]


def test_valence_quarks_are_those_of_the_action_but_for_their_own_keys():
    sea = {"run.algorithm": "hmc", "action.csw": 1.5, "action.stout_steps": 2, "action.stout_rho": 0.1}
    for keys, expected in (
        ({"valence.kappa": 0.1}, {"quarks": "wilson", "kappa": 0.1, "csw": 1.5}),
        ({"valence.csw": 0}, {"quarks": "wilson", "kappa": 0.15}),
        ({"valence.mass": 0.1}, {"quarks": "staggered", "mass": 0.1}),
    ):
        stated = read_settings(PROJECTED, sea | HADRONS | keys).chain.valence.stated
        assert stated == expected | {"stout_steps": 2, "stout_rho": 0.1}
    assert not read_settings(PROJECTED, sea | {"valence.stout_steps": 0}).chain.probe.stout.steps


@pytest.mark.parametrize(
    ("tables", "keys", "words"),
    [
        (PROJECTED, HADRONS, "projected together with the determinant"),
        (PROJECTED, HADRONS | {"run.algorithm": "hmc", "action.theta": 1}, "needs action.theta = 0"),
        (QUENCHED, HADRONS, "give valence.kappa or valence.mass"),
        (QUENCHED, HADRONS | {"valence.csw": 1}, "valence.kappa is missing"),
        (QUENCHED, HADRONS | {"valence.kappa": 0.1, "valence.mass": 0.1}, "no use for valence.mass"),
        (QUENCHED, {"measure.source_radius": 3}, "at most the box"),
        (QUENCHED, {"measure.flow_time": 100, "measure.flow_step": 0.001}, "at most 10000 times"),
    ],
)
def test_what_cannot_be_measured_is_refused(tables, keys, words):
    with pytest.raises(parlqcd.InputError, match=words):
        read_settings(tables, keys)


def test_no_observable_gets_a_propagator_at_fixed_baryon_number(tmp_path):
    own = {"c": lambda u: parlqcd.measure(u, hadrons=True)["correlators"]}
    with pytest.raises(parlqcd.InputError, match="projected together with the determinant"):
        parlqcd.run(PROJECTED, tmp_path, {"run.thermalization": 0}, progress="none", observables=own)


def test_a_name_is_free_until_the_run_measures_it_itself(tmp_path):
    own = {"t0": lambda u: 7}
    assert parlqcd.run(QUENCHED, tmp_path, progress="none", observables=own)["t0"]["value"] == 7
    keys = {"measure.flow_time": 0.1, "run.steps": 4}
    with pytest.raises(parlqcd.InputError, match="uses the name t0"):
        parlqcd.run(tmp_path, None, keys, observables=own)
    assert parlqcd.run(tmp_path, None, keys, progress="none")["own_t0"]["value"] == 7
